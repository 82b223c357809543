"""The dynamics of an exciton among many sites. It borrows the baths and the back ends."""
