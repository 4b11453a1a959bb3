package machine

import "os"

// runningID returns the random ID that the kernel draws at each boot.
func runningID() (string, error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(id), err
}
