package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
)

// routes has, for the address of each Redis server, the address at which the test lets the probe reach it.
type routes map[string]string

func (r routes) add(route string) error {
	server, via, found := strings.Cut(route, "=")
	if !found {
		return errors.New("want ADDRESS=VIA")
	}
	r[server] = via
	return nil
}

func (r routes) dial(ctx context.Context, network, server string) (net.Conn, error) {
	via, known := r[server]
	if !known {
		return nil, fmt.Errorf("probe: there is no route to %s", server)
	}
	return new(net.Dialer).DialContext(ctx, network, via)
}
