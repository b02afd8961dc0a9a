package gorgesql

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/gorgecache/gorge"
)

// What the columns kind and name hold is a stored format: releases that run side by side must agree on it.
//
// A row of the kind key, tag or prefix has that name, byte for byte. A row of the kind list
// has several changes, as in "key=user:1 tag=on%20sale", with names escaped as in a URL's path.
// One row for each transaction keeps its changes together, and plain ASCII fits any text column.
const (
	kindKey    = "key"
	kindTag    = "tag"
	kindPrefix = "prefix"
	kindList   = "list"
)

const (
	maxNameBytes = 64 << 10
	// maxRowBytes bounds the column name. It is just under the largest packet that MariaDB takes by default.
	maxRowBytes = 15 << 20
)

// A target is one key, tag or prefix to invalidate.
type target struct{ kind, name string }

// check never quotes the name, which may be a secret.
func (t target) check() error {
	switch {
	case t.kind != kindKey && t.kind != kindTag && t.kind != kindPrefix:
		return errors.New("gorge: the kind is not key, tag or prefix")
	case t.name == "":
		return fmt.Errorf("%w: a %s must have at least one byte", gorge.ErrEmptyKey, t.kind)
	case len(t.name) > maxNameBytes:
		return fmt.Errorf("%w: a %s has %d bytes, and the limit is %d", gorge.ErrKeyTooLong, t.kind, len(t.name), maxNameBytes)
	}
	return nil
}

func encodeRow(targets []target, lagMillis int64) (newRow, error) {
	if len(targets) == 1 && escape(targets[0].name) == targets[0].name {
		return newRow{kind: targets[0].kind, name: targets[0].name, lagMillis: lagMillis}, nil
	}
	var list strings.Builder
	for i, t := range targets {
		if i > 0 {
			list.WriteByte(' ')
		}
		list.WriteString(t.kind + "=" + escape(t.name))
		if list.Len() > maxRowBytes {
			return newRow{}, fmt.Errorf("gorge: the names of one transaction take over %d MiB; cover them with a tag or a prefix", maxRowBytes>>20)
		}
	}
	return newRow{kind: kindList, name: list.String(), lagMillis: lagMillis}, nil
}

// escape leaves printable ASCII alone, but for the space and the percent sign.
func escape(name string) string {
	const digits = "0123456789ABCDEF"
	escaped := make([]byte, 0, len(name))
	for _, c := range []byte(name) {
		if c > ' ' && c <= '~' && c != '%' {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', digits[c>>4], digits[c&0xf])
		}
	}
	return string(escaped)
}

// decodeRow reads what encodeRow, a trigger or another program wrote. Its errors quote neither column.
func decodeRow(r row) ([]target, error) {
	if r.nameBytes > maxRowBytes {
		return nil, fmt.Errorf("gorge: the name has %d bytes", r.nameBytes)
	}
	if r.kind != kindList {
		t := target{kind: r.kind, name: r.name}
		return []target{t}, t.check()
	}
	var targets []target
	for item := range strings.SplitSeq(r.name, " ") {
		kind, escaped, _ := strings.Cut(item, "=")
		name, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, errors.New("gorge: a percent sign in a list is not followed by two hexadecimal digits")
		}
		t := target{kind: kind, name: name}
		if err := t.check(); err != nil {
			return nil, err
		}
		targets = append(targets, t)
	}
	return targets, nil
}
