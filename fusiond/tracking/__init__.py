"""A window goes in and a report comes out: separate, locate, follow."""
