"""Light curves that others have made, as records without pixels."""
