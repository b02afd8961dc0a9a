// Probe is one node that obeys commands: a line of words on stdin, answered by a line on stdout.
// It is built against each release too, with the release's name as a build tag. So it may use only
// released API, and what the first release lacks belongs in files that the tag "first" leaves out.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

// patience is every timeout. It is long, because machines that run tests are busy.
const patience = 30 * time.Second

func main() {
	routes := routes{}
	flag.Func("server", "ADDRESS=VIA: a Redis server, and the address at which to reach it; several mean Cluster", routes.add)
	user := flag.String("user", "", "the ACL user")
	password := flag.String("password", "", "the user's password")
	flag.Parse()
	if len(routes) == 0 {
		log.Fatal("probe: no -server was given")
	}

	client := redis.NewUniversalClient(&redis.UniversalOptions{
		Addrs: slices.Collect(maps.Keys(routes)), Dialer: routes.dial, Username: *user, Password: *password,
	})
	if err := serve(client); err != nil {
		log.Fatal(err)
	}
}

func serve(client redis.UniversalClient) error {
	cache, err := gorge.New[account](client,
		gorge.WithRedisTimeout(patience), gorge.WithMaxStaleness(4*patience), gorge.WithLockTTL(4*patience),
		// No polling, so that only a message ends a wait.
		gorge.WithLockSleep(4*patience), gorge.WithLoadTimeout(4*patience),
		gorge.WithNegativeCacheTTL(time.Hour), gorge.WithL1TTL(time.Hour), gorge.WithCompression(1000))
	if err != nil {
		return err
	}
	p := &probe{cache: cache, locks: map[string]*gorge.Lock{}, finish: make(chan struct{})}
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		words := strings.Fields(lines.Text())
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		fmt.Println(p.obey(ctx, words[0], words[1:]))
		cancel()
	}
	return errors.Join(p.closeOutbox(), cache.Close())
}
