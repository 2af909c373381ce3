"""Foreign light: changes whose image is no star's. docs/foreign-light.md describes the method."""
