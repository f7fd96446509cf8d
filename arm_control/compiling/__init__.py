"""Having the kernels compiled and loaded before a control loop needs them."""
