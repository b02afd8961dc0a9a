package gorgesql

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// A Rule says which keys and tags a table feeds. When a row is inserted, updated or deleted,
// its names are invalidated: those of the old row, and those of the new one.
//
// Keys and Tags are templates with columns in braces, such as "user:{id}", "team:{team_id}" or "users".
// Keys are whole ones, with the view's key prefix. {{ and }} stand for braces. Integers, text and UUIDs read
// as Go prints them, and other types as the database casts them to text. A name with a NULL in it is left out.
//
// Table is "users" or "schema.users". Write tables and columns as the database's catalog has them, without quotes.
type Rule struct {
	Table      string
	Keys, Tags []string
}

// A tableRules is all that the rules say about one table, for one namespace. They share one set of triggers.
type tableRules struct {
	namespace string
	// table is as the rules give it, and is made of schema, which may be empty, and name.
	table, schema, name string
	// templates are sorted and have no duplicates, so the order of the rules does not matter.
	templates []template
}

// groupByTable checks the rules, and merges those of one table.
func groupByTable(d triggerDialect, namespace string, rules []Rule) ([]*tableRules, error) {
	var tables []*tableRules
	for _, rule := range rules {
		parsed, err := parseRule(d, namespace, rule)
		if err != nil {
			return nil, fmt.Errorf("gorge: the rule for the table %q: %w", rule.Table, err)
		}
		if i := slices.IndexFunc(tables, func(t *tableRules) bool { return t.table == rule.Table }); i >= 0 {
			tables[i].templates = append(tables[i].templates, parsed.templates...)
		} else {
			tables = append(tables, parsed)
		}
	}
	for _, t := range tables {
		slices.SortFunc(t.templates, compareTemplates)
		t.templates = slices.CompactFunc(t.templates, func(a, b template) bool { return compareTemplates(a, b) == 0 })
	}
	return tables, nil
}

func compareTemplates(a, b template) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.text, b.text))
}

func parseRule(d triggerDialect, namespace string, rule Rule) (*tableRules, error) {
	t := &tableRules{namespace: namespace, table: rule.Table}
	identifiers := strings.Split(rule.Table, ".")
	switch len(identifiers) {
	case 1:
		t.name = identifiers[0]
	case 2:
		t.schema, t.name = identifiers[0], identifiers[1]
	default:
		return nil, errors.New("it has more than one dot; write table or schema.table")
	}
	if strings.EqualFold(t.name, "gorge_outbox") {
		return nil, errors.New("the outbox cannot have rules, since its triggers would fire themselves")
	}
	if len(rule.Keys)+len(rule.Tags) == 0 {
		return nil, errors.New("it has no keys and no tags")
	}
	for i, text := range slices.Concat(rule.Keys, rule.Tags) {
		kind := kindKey
		if i >= len(rule.Keys) {
			kind = kindTag
		}
		parsed, err := parseTemplate(kind, text)
		if err != nil {
			return nil, fmt.Errorf("the %s %.100q: %w", kind, text, err)
		}
		t.templates = append(t.templates, parsed)
	}
	for _, identifier := range append(identifiers, t.columns()...) {
		if err := checkIdentifier(d, identifier); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func checkIdentifier(d triggerDialect, identifier string) error {
	switch {
	case identifier == "":
		return errors.New("the name of the table or its schema is empty")
	case !isText(identifier):
		return fmt.Errorf("the name %q is not UTF-8 without NUL", identifier)
	case d.isTooLong(identifier):
		return fmt.Errorf("the name %q is longer than the database allows", identifier)
	}
	return nil
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }

// columns returns those that the templates name, each once.
func (t *tableRules) columns() []string {
	var columns []string
	for _, tmpl := range t.templates {
		columns = append(columns, tmpl.columns...)
	}
	return distinct(columns)
}

func distinct(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }

var notInTriggerName = regexp.MustCompile(`[^a-z0-9]+`)

// triggerPrefix starts the name of every object that is made for t, as in gorge_users_5d41402abc.
// It needs no quotes. It is a stored format: a later migration replaces the triggers by their names.
func (t *tableRules) triggerPrefix() string {
	readable := notInTriggerName.ReplaceAllString(strings.ToLower(t.name), "_")
	return fmt.Sprintf("gorge_%.24s_%s", readable, fingerprint(t.table+"\x00"+t.namespace))
}

func (t *tableRules) triggerName(suffix string) string { return t.triggerPrefix() + "_" + suffix }

func fingerprint(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:5])
}
