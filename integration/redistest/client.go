package redistest

import (
	"net/url"
	"testing"

	"github.com/redis/go-redis/v9"
)

// A Tweak changes a client's options, such as Protocol, Username, Password, ReadOnly or TLSConfig.
type Tweak func(*redis.UniversalOptions)

// RESP2 makes a client speak the older protocol. The default is RESP3.
func RESP2(o *redis.UniversalOptions) { o.Protocol = 2 }

// User makes a client log in as an ACL user.
func User(name, password string) Tweak {
	return func(o *redis.UniversalOptions) { o.Username, o.Password = name, password }
}

// Client returns a new client of the kind that the topology needs, with go-redis's defaults and the
// deployment's password and certificates. It is closed with the test, if not before.
func (d *Deployment) Client(t testing.TB, tweaks ...Tweak) redis.UniversalClient {
	t.Helper()
	o := &redis.UniversalOptions{
		Addrs: d.Addrs(), Password: d.config.Password, TLSConfig: d.tlsConfig.Clone(), IsClusterMode: d.topology == Cluster,
	}
	if d.topology == Sentinel {
		o.MasterName = MasterName
	}
	for _, tweak := range tweaks {
		tweak(o)
	}
	client := redis.NewUniversalClient(o)
	t.Cleanup(func() { _ = client.Close() }) // fails if the test has closed it
	return client
}

// Addrs returns the addresses that a client starts from: the master's, the sentinels', or all Cluster servers'.
func (d *Deployment) Addrs() []string {
	seeds := d.servers
	switch d.topology {
	case Single:
		seeds = seeds[:1]
	case Sentinel:
		seeds = d.sentinels
	}
	addrs := make([]string, len(seeds))
	for i, s := range seeds {
		addrs[i] = s.Addr()
	}
	return addrs
}

// URL returns the deployment's address and password in the form that [redis.ParseURL],
// [redis.ParseFailoverURL] or [redis.ParseClusterURL] reads, according to the topology.
func (d *Deployment) URL() string {
	addrs := d.Addrs()
	u, query := url.URL{Scheme: "redis", Host: addrs[0]}, url.Values{"addr": addrs[1:]}
	if d.tlsConfig != nil {
		u.Scheme = "rediss"
	}
	if d.topology == Sentinel {
		query.Set("master_name", MasterName)
	}
	if password := d.config.Password; password != "" && d.topology == Sentinel {
		query.Set("password", password)
	} else if password != "" {
		u.User = url.UserPassword("", password)
	}
	u.RawQuery = query.Encode()
	return u.String()
}

// TLSFiles returns the paths of the generated certificates, which are empty without TLS.
func (d *Deployment) TLSFiles() TLSFiles { return d.tlsFiles }
