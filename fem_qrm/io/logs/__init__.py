"""Tables and arrays, as sensor records."""
