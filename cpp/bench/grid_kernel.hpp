#pragma once

// Prints the grid kernel's time for each point and product, beside what the hardware allows.
void time_grid_kernel();
