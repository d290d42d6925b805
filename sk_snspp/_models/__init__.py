"""A folder per model. Nothing below this layer names one."""
