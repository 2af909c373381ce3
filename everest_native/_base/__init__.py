"""What every folder needs and none owns: errors, warnings, limits, the missions' facts and the compiled core."""
