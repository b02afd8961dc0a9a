package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
)

type status string

const (
	statusOK      status = "ok"
	statusWarning status = "warning"
	statusFault   status = "fault"
	// statusSkipped is for a check that Redis would not let run.
	statusSkipped status = "skipped"
)

// A finding is the outcome of one check, on one of a Cluster's servers or on the whole.
type finding struct {
	Check  string `json:"check"`
	Server string `json:"server,omitempty"`
	Status status `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

// checks are in the order of the report.
var checks = []string{
	"connection", "version", "scripts", "permissions", "commands", "sharding", "channels", "round-trip",
	"listeners", "eviction", "persistence", "replication", "slots",
}

func passed(check, detail string) finding {
	return finding{Check: check, Status: statusOK, Detail: detail}
}

func warning(check, detail, remedy string) finding {
	return finding{Check: check, Status: statusWarning, Detail: detail, Remedy: remedy}
}

func fault(check, detail, remedy string) finding {
	return finding{Check: check, Status: statusFault, Detail: detail, Remedy: remedy}
}

func skipped(check, detail, remedy string) finding {
	return finding{Check: check, Status: statusSkipped, Detail: detail, Remedy: remedy}
}

func failed(check string, err error) finding {
	return fault(check, describe(err), cmp.Or(remedyFor(err), "see the server's log, and try the same URL with redis-cli"))
}

// unanswered is for the failure of a command that the doctor needs and a node does not.
func unanswered(check, command string, err error) finding {
	switch {
	case redis.IsPermissionError(err):
		return skipped(check, "this user may not run "+strings.ToUpper(command), "nodes do not need it; to check this, use a user with +"+command)
	case switchedOff(err):
		return withheld(check, "the server does not answer "+strings.ToUpper(command))
	}
	return failed(check, err)
}

// withheld is for a check whose facts the server keeps to itself, as managed services do.
func withheld(check, detail string) finding {
	return skipped(check, detail, "nodes do not need it; on a managed service, look this up in the provider's console")
}

// switchedOff reports whether the server rejects the command itself. Each service has its own words for that.
func switchedOff(err error) bool {
	reply, ok := errors.AsType[redis.Error](err)
	return ok && strings.HasPrefix(reply.Error(), "ERR") && !redis.IsMaxClientsError(err)
}

// refused reports whether an ACL forbids the command, or the server has it switched off.
func refused(err error) bool {
	return err != nil && (redis.IsPermissionError(err) || redis.HasErrorPrefix(err, "unknown command"))
}

// A report is the result of doctor.
type report struct {
	Healthy  bool      `json:"healthy"`
	Findings []finding `json:"findings"`
}

func doctor(ctx context.Context, s *session) error {
	r := report{Findings: s.examine(ctx)}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	slices.SortStableFunc(r.Findings, func(a, b finding) int { return slices.Index(checks, a.Check) - slices.Index(checks, b.Check) })
	var faulty []string
	for _, f := range r.Findings {
		if f.Status == statusFault {
			faulty = append(faulty, f.Check)
		}
	}
	r.Healthy = len(faulty) == 0
	if err := s.out.print(r); err != nil || r.Healthy {
		return err
	}
	return errors.New("found a fault in: " + strings.Join(slices.Compact(faulty), ", "))
}

// Connecting takes SELECT for a database other than 0, and on Cluster a command that lists the slots.
var deniedCommand = regexp.MustCompile(`NOPERM .* run the '([a-z|]+)' command`)

func (s *session) examine(ctx context.Context) []finding {
	masters, err := s.reach(ctx)
	if err != nil {
		connection := failed("connection", err)
		if match := deniedCommand.FindStringSubmatch(connection.Detail); match != nil {
			connection.Remedy = s.grant("+" + match[1])
		}
		return []finding{connection}
	}
	store, err := s.store()
	if err != nil {
		return []finding{failed("connection", err)}
	}
	// The listeners are counted before the doctor becomes one.
	findings := []finding{s.checkListeners(ctx, masters)}
	messages, channel := s.checkMessages(ctx, store)

	findings = append(findings, checkCommands(ctx, store), s.checkSharding(ctx, masters[0], channel))

	ofMaster := make([][]finding, len(masters))
	var group sync.WaitGroup
	for i, master := range masters {
		group.Go(func() { ofMaster[i] = s.examineMaster(ctx, master, channel) })
	}
	group.Wait()
	return slices.Concat(findings, messages, slices.Concat(ofMaster...))
}

func (s *session) examineMaster(ctx context.Context, master *server, channel string) (findings []finding) {
	defer func() {
		for i := range findings {
			findings[i].Server = master.addr
		}
	}()
	greeting, err := master.hello(ctx)
	if err != nil {
		return []finding{failed("connection", err)}
	}
	version := judgeServer(greeting)
	findings = []finding{passed("connection", "reached "+s.address()), version}
	if version.Status == statusFault {
		return findings
	}
	findings = append(findings, s.checkPermissions(ctx, master, channel)...)
	findings = append(findings, checkEviction(ctx, master), checkPersistence(ctx, master), s.checkReplication(ctx, master, greeting["role"]))
	if s.clustered() {
		findings = append(findings, checkSlots(ctx, master))
	}
	return findings
}

// String gives one line to a finding that several servers share.
func (r report) String() string {
	var order []finding
	servers := map[finding][]string{}
	for _, f := range r.Findings {
		server := f.Server
		f.Server = ""
		if servers[f] == nil {
			order = append(order, f)
		}
		servers[f] = append(servers[f], server)
	}
	var lines []string
	for _, f := range order {
		line := fmt.Sprintf("%-8s %-12s %s", f.Status, f.Check, f.Detail)
		if on := servers[f]; f.Status == statusOK && len(on) > 1 {
			line += " [" + count(len(on), "master") + "]"
		} else if on[0] != "" {
			line += " [" + strings.Join(on, ", ") + "]"
		}
		lines = append(lines, escapeText(line))
		if f.Remedy != "" {
			lines = append(lines, fmt.Sprintf("%22sremedy: %s", "", escapeText(f.Remedy)))
		}
	}
	return strings.Join(lines, "\n")
}
