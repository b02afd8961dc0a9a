package cli

import (
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

func testUsage(t *testing.T) {
	d := redistest.Shared(t, redistest.Single)
	g := toolFor(d)
	must(t, view[int](t, d, g).Set(t.Context(), "k", 1, 0))

	contains(t, g.run(t, 0, "--help").stdout, "get KEY", "delete KEY...", "invalidate TAG...", "delete-prefix PREFIX --yes", "clear", "watch", "doctor", "REDIS_URL")
	contains(t, g.run(t, 0, "delete", "k", "-h").stdout, "Usage: gorge [flags] delete KEY...")
	contains(t, g.run(t, 0, "help", "watch").stdout, "Usage: gorge [flags] watch")
	contains(t, g.run(t, 0, "--version").stdout, "gorge ")

	for want, args := range map[string][]string{
		"name a command":              {},
		`unknown command "flush"`:     {"flush"},
		`unknown flag "--force"`:      {"delete", "k", "--force"},
		"get needs a KEY":             {"get"},
		"takes one PREFIX, not 2":     {"delete-prefix", "k", "l", "--yes"},
		"clear takes no arguments":    {"clear", "k", "--yes"},
		"clear removes entries":       {"clear"},
		"add --yes":                   {"delete-prefix", "k"},
		"to go ahead":                 {"clear", "--yes=false"},
		"PREFIX must have 1 to 65536": {"delete-prefix", "", "--yes"},
		"not 65537":                   {"delete", "k", strings.Repeat("k", 65537)},
		"--namespace needs a name":    {"clear", "--namespace", "--yes"},
		"--url needs a URL":           {"clear", "--yes", "--url", ""},
		"--timeout needs a duration":  {"get", "k", "--timeout", "5"},
		"--timeout must be above":     {"get", "k", "--timeout=0"},
		"--replicas must not be":      {"delete", "k", "--replicas", "-1"},
		"it must start with redis://": {"get", "k", "--url", "http://" + d.Addrs()[0]},
		"may still be at work":        {"unlock", "l"},
		"does not limit clear":        {"clear", "--yes", "--limit", "1"},
		"do not narrow clear":         {"clear", "--yes", "--tag", "t"},
		"do not narrow delete-prefix": {"delete-prefix", "p", "--yes", "--contains", "x"},
		"--tag needs a tag":           {"keys", "--tag="},
		"--contains needs a text":     {"keys", "--contains", strings.Repeat("x", 64<<10+1)},
		"--limit must not be":         {"keys", "--limit", "-1"},
	} {
		out := g.run(t, 2, args...)
		if contains(t, out.stderr, want, "--help"); out.stdout != "" {
			t.Errorf("%q wrote to stdout: %s", args, out.stdout)
		}
	}

	// The entry has survived all that, and --url wins over REDIS_URL.
	tool{"nonsense", g.namespace}.run(t, 0, "--url", g.url, "get", "k")

	for _, pasted := range []string{`"` + g.url + `"`, "\ufeff" + g.url + "\r\n", d.Addrs()[0], "valkey://" + d.Addrs()[0]} {
		tool{pasted, g.namespace}.run(t, 0, "get", "k")
	}
}

func testPasswords(t *testing.T) {
	const right, wrong = "Right-hunter2", "Wrong-hunter2"
	hidden := func(out output) {
		t.Helper()
		if strings.Contains(out.stdout+out.stderr, "hunter2") {
			t.Errorf("a password is shown:\n%s%s", out.stdout, out.stderr)
		}
	}
	for _, topology := range redistest.Topologies() {
		d := redistest.Shared(t, topology)
		user := newUser(t, d, ">"+right+" ~* &* +@all")
		g := tool{urlOf(d, user+":"+right+"@"), redistest.Namespace()}
		hidden(g.run(t, 0, "doctor"))
		hidden(g.run(t, 0, "--json", "delete", "k"))
		hidden(g.watch(t).interrupt(t, 0))

		g.url = urlOf(d, user+":"+wrong+"@")
		for _, args := range [][]string{{"doctor"}, {"--json", "doctor"}, {"get", "k"}, {"clear", "--yes"}, {"watch"}} {
			out := g.run(t, 1, args...)
			contains(t, out.stdout+out.stderr, strings.Replace(g.url, wrong, "xxxxx", 1)+": WRONGPASS", "check the user and password")
			hidden(out)
		}
	}

	// Redis repeats the arguments of a command that it does not know.
	d := redistest.Start(t, redistest.Single, redistest.Config{Lines: []string{`rename-command AUTH ""`, `rename-command HELLO ""`}})
	g := tool{urlOf(d, ":"+wrong+"@"), "ns"}
	hidden(g.run(t, 1, "doctor"))
	hidden(g.run(t, 1, "get", "k"))

	hidden(g.run(t, 0, "--help"))
	for _, args := range [][]string{
		{g.url, "doctor"}, {"--uri=" + g.url, "doctor"}, {"--url" + g.url}, {"--timeout", g.url}, {"doctor", g.url},
		{"--url", urlOf(d, ":a/"+wrong+"@"), "doctor"}, {"--url", urlOf(d, "") + "?password=" + wrong, "doctor"},
	} {
		hidden(g.run(t, 2, args...))
	}
}
