"""The MAP(3) fits of Kim, from moments of intervals and of counts."""
