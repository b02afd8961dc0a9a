// Package coherence tests Gorge's guarantees through its public API, against real Redis.
//
// A race that needs no real server is a script in internal/read, internal/write or internal/peers. It is
// here as well only if it takes another path on Cluster, or through a real client.
//
// Interleavings are forced with blocked loaders and with traps on a node's link. A test sleeps
// to let a deadline pass, and gives whatever must beat a deadline a second or more.
// "make guards" shows that these tests fail when a race guard is removed.
package coherence

import (
	"flag"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them than there are cores can run at once. -parallel overrides this.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	redistest.Main(m)
}
