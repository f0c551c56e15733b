"""What the chapter on the survey of Nelson and Gerhardt (2010) needs beyond the library."""
