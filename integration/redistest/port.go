package redistest

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
)

const loopback = "127.0.0.1"

// Ports come from below the range of outgoing connections, one of which could take a killed server's port.
const firstPort, lastPort = 12000, 32000

// reservePort finds a free TCP port. It holds the UDP port of the same number until the deployment
// closes, which tells other test binaries that the port is taken even while its server is down.
func (d *Deployment) reservePort() (int, error) {
	for range 100 {
		port := firstPort + rand.IntN(lastPort-firstPort)
		claim, err := net.ListenPacket("udp", address(port))
		if err != nil {
			continue
		}
		d.onClose(claim.Close)
		if probe, err := net.Listen("tcp", address(port)); err == nil {
			return port, probe.Close()
		}
	}
	return 0, errors.New("no free port on loopback")
}

func address(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }
