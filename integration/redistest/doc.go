// Package redistest runs real Redis deployments for tests, and breaks them on demand.
//
// [Shared] gives every test of a binary the same deployment, which tests divide with [Namespace].
// [Start] gives a test one of its own, to configure and to break:
//
//	func TestMain(m *testing.M) { redistest.Main(m) }
//
//	func TestSilence(t *testing.T) {
//		redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
//			link := d.Link(t)
//			a, b := link.Client(t), d.Client(t)
//			link.Silence(redistest.Subscription) // a hears no more messages; b is untouched
//			...
//		})
//	}
//
// A [Link] breaks the connections of its own clients only, so it is safe on a shared deployment.
// The faults of a [Server] reach every client, and need a private one.
//
// # Where Redis comes from
//
// Servers run in containers, through testcontainers, where a Linux host has an engine, and as processes
// otherwise. GORGE_TEST_REDIS=container or GORGE_TEST_REDIS=process forces one. The image is built from
// the host's redis-server, which needs no network, and is pulled when the host has none. With no way to
// run Redis 7 or later, tests fail and say what to install. Either way servers listen on loopback only,
// and are removed even if the test binary panics or is killed.
//
// Functions that take a [testing.TB] fail it when they cannot do their job, so call them from the
// test's goroutine.
package redistest
