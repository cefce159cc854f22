"""The system, the one loop, the verdict, and what a method is to them."""
