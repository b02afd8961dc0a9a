package cli

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func testDoctorIgnoresWatch(t *testing.T) {
	g := toolFor(redistest.Shared(t, redistest.Single))
	watch := g.watch(t)
	g.doctor(t, 0).has(t, "listeners", "warning", "no node is listening")
	watch.interrupt(t, 0)
}

func testDoctorPersistence(t *testing.T) {
	d := redistest.Start(t, redistest.Single, redistest.Config{})
	g := toolFor(d)
	admin(t, d.Servers(), "config", "set", "save", "")
	g.doctor(t, 0).has(t, "persistence", "ok", "restarts empty")
	admin(t, d.Servers(), "config", "set", "save", "3600 1")
	g.doctor(t, 0).has(t, "persistence", "warning", "snapshot", "appendonly", "managed service")
	admin(t, d.Servers(), "config", "set", "appendonly", "yes")
	g.doctor(t, 0).has(t, "persistence", "ok", "append-only")
	if left := d.Servers()[0].Admin().DBSize(t.Context()).Val(); left != 0 {
		t.Errorf("the doctor left %d keys behind", left)
	}
}

func testDoctorManaged(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	through := func(rewrite func(args []string) []string) tool {
		return tool{"redis://" + proxy(t, d.Addrs()[0], rewrite), redistest.Namespace()}
	}
	refusal := func(text string) []string { return []string{"eval", "return redis.error_reply(ARGV[1])", "0", text} }

	t.Log("no script without a key, and no INFO, CONFIG or PUBSUB")
	r := through(func(args []string) []string {
		switch {
		case args[0] == "eval" && args[2] == "0":
			return refusal("ERR Lua scripts without any input keys are not supported")
		case slices.Contains([]string{"info", "config", "pubsub"}, args[0]):
			return refusal("ERR command is not allowed")
		}
		return args
	}).doctor(t, 0)
	r.has(t, "permissions", "ok")
	for _, check := range []string{"listeners", "eviction", "persistence", "replication"} {
		r.has(t, check, "skipped", "does not answer", "console")
	}

	t.Log("no redis.acl_check_cmd")
	r = through(func(args []string) []string {
		if args[0] == "eval" {
			args[1] = strings.ReplaceAll(args[1], "redis.acl_check_cmd", "redis.missing")
		}
		return args
	}).doctor(t, 0)
	r.has(t, "scripts", "ok")
	r.has(t, "permissions", "skipped", "acl_check_cmd")

	for want, reply := range map[string][]string{"syntax error": refusal("ERR syntax error"), "did not return": {"eval", "return nil", "0"}} {
		through(func(args []string) []string {
			if args[0] == "set" {
				return reply
			}
			return args
		}).doctor(t, 1).has(t, "commands", "fault", "SET NX GET", want)
	}

	t.Log("a refusal that nodes do not know")
	through(func(args []string) []string {
		if strings.HasPrefix(args[0], "eval") && args[2] == "2" {
			return refusal("ERR one key at a time")
		}
		return args
	}).doctor(t, 1).has(t, "sharding", "fault", "two slots")
}

// proxy returns the address of a server that passes each command through rewrite on its way to Redis.
// A redistest.Link can hold or refuse a command, but not rewrite it.
func proxy(t *testing.T, redisAddr string, rewrite func([]string) []string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client, redisAddr, rewrite)
		}
	}()
	return listener.Addr().String()
}

// relay ends when the client hangs up. Any failure shows in the client.
func relay(client net.Conn, redisAddr string, rewrite func([]string) []string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", redisAddr)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	go func() { _, _ = io.Copy(client, server) }()
	requests := bufio.NewReader(client)
	for {
		args, err := readCommand(requests)
		if err != nil {
			return
		}
		args = rewrite(args)
		fmt.Fprintf(server, "*%d\r\n", len(args))
		for _, arg := range args {
			fmt.Fprintf(server, "$%d\r\n%s\r\n", len(arg), arg)
		}
	}
}

func readCommand(r *bufio.Reader) ([]string, error) {
	var count, size int
	if _, err := fmt.Fscanf(r, "*%d\n", &count); err != nil {
		return nil, err
	}
	args := make([]string, count)
	for i := range args {
		if _, err := fmt.Fscanf(r, "$%d\n", &size); err != nil {
			return nil, err
		}
		arg := make([]byte, size+len("\r\n"))
		if _, err := io.ReadFull(r, arg); err != nil {
			return nil, err
		}
		args[i] = string(arg[:size])
	}
	return args, nil
}

func testShardedEndpoints(t *testing.T) {
	redistest.EachImitation(t, func(t *testing.T, d *redistest.Deployment) {
		ctx, g := t.Context(), toolFor(d)
		cache := view[string](t, d, g)
		r := g.doctor(t, 0)
		r.has(t, "sharding", "ok", "is sharded", "two slots")
		r.has(t, "listeners", "ok", "1 node")
		r.has(t, "permissions", "ok")

		must(t, cache.SetMany(ctx, map[string]string{"a": "v", "b": "v"}, 0))
		_, err := cache.Get(ctx, "a")
		must(t, err)
		contains(t, g.run(t, 0, "keys").stdout, "a\n", "b\n")
		if out := g.run(t, 0, "delete", "a", "b"); out.stderr != "" {
			t.Errorf("delete said %q", out.stderr)
		}
		must(t, cache.Sync(ctx))
		_, err = cache.Get(ctx, "a")
		wantError(t, err, gorge.ErrMiss)
	})
}

// Nodes with a Cluster client would not hear a plain client's messages, though Redis takes them.
func testPlainURLForClusterClients(t *testing.T) {
	d := redistest.SharedImitation(t, redistest.ShardedKeys)
	g := toolFor(d)
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: d.Addrs()})
	t.Cleanup(func() { _ = client.Close() })
	node, err := gorge.NewNode(client, patientOptions(g.namespace)...)
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	must(t, node.Sync(t.Context()))
	contains(t, g.run(t, 1, "delete", "k").stderr, "nothing was changed", "redis+cluster://")
}
