package gorgesql

import (
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/invalidation"
)

// Relays of different releases share these rows. They must never change.
func TestGoldenRows(t *testing.T) {
	for golden, targets := range map[newRow][]target{
		{kind: "key", name: "user:1"}:         {{"key", "user:1"}},
		{kind: "tag", name: "tenant=7+!~"}:    {{"tag", "tenant=7+!~"}},
		{kind: "prefix", name: "page/"}:       {{"prefix", "page/"}},
		{kind: "list", name: "key=%C3%A9"}:    {{"key", "é"}},
		{kind: "list", name: "tag=%20%25%7F"}: {{"tag", " %\x7f"}},
		{kind: "list", name: "key=a key=b=%00%FF tag=50%25%20off prefix=p+"}: {
			{"key", "a"}, {"key", "b=\x00\xff"}, {"tag", "50% off"}, {"prefix", "p+"},
		},
	} {
		encoded, err := encodeRow(targets, 0)
		must(t, err)
		equal(t, "the row", encoded, golden)
		decoded, err := decodeRow(row{kind: golden.kind, name: golden.name})
		must(t, err)
		equal(t, "the targets", decoded, targets)
	}
}

func TestOnlyListsAreUnescaped(t *testing.T) {
	for r, want := range map[row]string{
		{kind: "key", name: "a %41"}:     "a %41",
		{kind: "list", name: "key=%ff+"}: "\xff+",
	} {
		decoded, err := decodeRow(r)
		must(t, err)
		equal(t, "the targets", decoded, []target{{"key", want}})
	}
}

func TestEveryByteIsStoredAsPrintableASCII(t *testing.T) {
	for b := range 256 {
		targets := []target{{kindKey, string([]byte{'a', byte(b), '4', '1'})}}
		encoded, err := encodeRow(targets, 0)
		must(t, err)
		if strings.ContainsFunc(encoded.name, func(c rune) bool { return c <= ' ' || c > '~' }) {
			t.Errorf("the byte %d is stored as %q", b, encoded.name)
		}
		decoded, err := decodeRow(row{kind: encoded.kind, name: encoded.name})
		must(t, err)
		equal(t, "the targets", decoded, targets)
	}
}

func TestMalformedRowsAreRefusedWithoutQuotingThem(t *testing.T) {
	for r, says := range map[row]string{
		{kind: "secret", name: "secret"}:                      "the kind is not",
		{kind: "KEY", name: "secret"}:                         "the kind is not",
		{name: "secret"}:                                      "the kind is not",
		{kind: "prefix"}:                                      gorge.ErrEmptyKey.Error(),
		{kind: "key", name: strings.Repeat("secret", 11_000)}: gorge.ErrKeyTooLong.Error(),
		{kind: "list"}:                                        "the kind is not",
		{kind: "list", name: "list=secret"}:                   "the kind is not",
		{kind: "list", name: "key=secret  key=b"}:             "the kind is not",
		{kind: "list", name: "key=secret tag"}:                gorge.ErrEmptyKey.Error(),
		{kind: "list", name: "key=secret%4"}:                  "percent sign",
		{kind: "list", nameBytes: maxRowBytes + 1}:            "the name has 15728641 bytes",
	} {
		_, err := decodeRow(r)
		if err == nil || !strings.Contains(err.Error(), says) || strings.Contains(err.Error(), "secret") {
			t.Errorf("for %q %.30q, got the error %.100v; want %q", r.kind, r.name, err, says)
		}
	}
}

func TestLimitsOfNamesAndRows(t *testing.T) {
	longest := target{kindKey, strings.Repeat("x", 64<<10)}
	must(t, longest.check())
	wantError(t, target{kindKey, longest.name + "x"}.check(), gorge.ErrKeyTooLong)

	filler := target{kindKey, strings.Repeat("x", 15<<20-len("key= tag=a"))}
	_, err := encodeRow([]target{filler, {kindTag, "a"}}, 0)
	must(t, err)
	if _, err = encodeRow([]target{filler, {kindTag, "ab"}}, 0); err == nil {
		t.Error("a row of over 15 MiB was accepted")
	}
}

func TestTargetSetDropsDuplicatesAndGroupsByKind(t *testing.T) {
	var s targetSet
	must(t, s.addChanges([]invalidation.Change{invalidation.Prefixes("a"), invalidation.Keys("b", "a", "b"), invalidation.Tags()}))
	equal(t, "the targets", s.list, []target{{"prefix", "a"}, {"key", "b"}, {"key", "a"}})
	equal(t, "the changes", s.changes(), []invalidation.Change{invalidation.Keys("b", "a"), invalidation.Prefixes("a")})
}
