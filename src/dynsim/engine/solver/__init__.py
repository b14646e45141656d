"""The compiled time loop: dynamic and quasi-static steps, and the network solution within them."""
