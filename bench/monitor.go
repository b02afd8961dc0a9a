package main

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"time"
)

// commandsDuring returns the commands that clients send during work, and those that their scripts run.
// INFO does not tell them apart. MONITOR does, but it costs Redis CPU, so time the work in another run.
func (e *env) commandsDuring(work func() error) (sent, inScripts int, err error) {
	conn, err := new(net.Dialer).DialContext(e.ctx, "tcp", e.addrs[0])
	if err != nil {
		return 0, 0, err
	}
	defer func() { _ = conn.Close() }()
	lines := bufio.NewReader(conn)
	if _, err := fmt.Fprint(conn, "MONITOR\r\n"); err != nil {
		return 0, 0, err
	}
	reply, err := lines.ReadString('\n')
	if err != nil {
		return 0, 0, err
	}
	if reply != "+OK\r\n" {
		return 0, 0, fmt.Errorf("MONITOR answered %q", reply)
	}

	if err := work(); err != nil {
		return 0, 0, err
	}
	const lastWords = "the work has ended"
	if err := e.admin.Echo(e.ctx, lastWords).Err(); err != nil {
		return 0, 0, err
	}
	if err := conn.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return 0, 0, err
	}
	for {
		// A line is like: +1700000000.000000 [0 lua] "DEL" "key"
		line, err := lines.ReadString('\n')
		source, command, _ := strings.Cut(line, "] ")
		switch {
		case err != nil:
			return 0, 0, err
		case strings.Contains(command, lastWords):
			return sent, inScripts, nil
		case strings.HasSuffix(source, " lua"):
			inScripts++
		default:
			sent++
		}
	}
}
