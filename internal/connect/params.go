package connect

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

const (
	paramCA               = "tls_ca"
	paramCert             = "tls_cert"
	paramKey              = "tls_key"
	paramServerName       = "tls_server_name"
	paramSentinelUsername = "sentinel_username"
	paramSentinelPassword = "sentinel_password"
)

// A param is one name=value of a URL's query.
type param struct {
	name, value string
	label       string // what errors call it
}

func (p param) encoded() string { return url.QueryEscape(p.name) + "=" + url.QueryEscape(p.value) }

var plainName = regexp.MustCompile(`^[a-z_]+=`)

func (t *target) parseQuery(query string) error {
	t.own = map[string]string{}
	afterPassword := false
	for i, pair := range strings.Split(query, "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		// What follows a password may be the rest of it, cut off by an unescaped &.
		p := param{name: name, label: fmt.Sprintf("parameter %d", i+1)}
		if plainName.MatchString(pair) && !afterPassword {
			p.label = "parameter " + name
		}
		afterPassword = afterPassword || strings.Contains(strings.ToLower(pair), "pass")

		// Not QueryUnescape: a + in a password or a path is a plus sign.
		var err error
		if p.value, err = url.PathUnescape(value); err != nil {
			return fmt.Errorf("write %% in %s as %%25", p.label)
		}
		if p.value == "" {
			return fmt.Errorf("%s has no value", p.label)
		}
		if err := t.addParam(p); err != nil {
			return err
		}
	}
	return nil
}

func (t *target) addParam(p param) error {
	switch p.name {
	case paramCA, paramCert, paramKey, paramServerName:
		if !t.tls {
			return fmt.Errorf("%s needs TLS: start the URL with rediss", p.name)
		}
		t.own[p.name] = p.value
	case paramSentinelUsername, paramSentinelPassword:
		if t.topology != sentinel {
			return fmt.Errorf("%s needs redis+sentinel://", p.name)
		}
		t.own[p.name] = p.value

	// go-redis's own spellings of what these URLs say elsewhere.
	case "addr", "master_name":
		return fmt.Errorf("in place of %s, write redis+cluster://host1,host2 or redis+sentinel://host1,host2/mymaster", p.name)
	case "username", "password":
		return fmt.Errorf("in place of the %s parameter, write user:password@ before the host", p.name)

	default:
		t.passedOn = append(t.passedOn, p)
	}
	return nil
}
