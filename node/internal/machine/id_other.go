//go:build !linux && !darwin

package machine

import (
	"net"
	"os"
)

// runningID returns the machine's name and the address of its first network card, which differs between clones.
func runningID() (string, error) {
	name, err := os.Hostname()
	if err != nil {
		return "", err
	}
	cards, err := net.Interfaces()
	for _, card := range cards {
		if len(card.HardwareAddr) > 0 {
			return name + card.HardwareAddr.String(), nil
		}
	}
	return "", err
}
