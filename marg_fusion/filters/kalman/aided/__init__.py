"""How wheels and GNSS join `kalman`: their readings, and the filters that run on them."""
