package main

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/gorgecache/gorge/internal/inspect"
)

// A name is a namespace, key, tag or prefix. It may hold any bytes.
type name string

func (n name) String() string { return inspect.Quote(string(n)) }

// MarshalJSON gives an object for a name that a JSON string cannot hold.
func (n name) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(n)) {
		return json.Marshal(string(n))
	}
	return json.Marshal(map[string][]byte{"base64": []byte(n)})
}

func names(texts []string) []name {
	all := make([]name, len(texts))
	for i, text := range texts {
		all[i] = name(text)
	}
	return all
}

// escapeText makes a sentence that quotes outside text safe for a terminal.
func escapeText(text string) string {
	return replaceUnprintable(text, func(char string) string {
		quoted := strconv.Quote(char)
		return quoted[1 : len(quoted)-1]
	})
}

// escapeJSON does the same for compact JSON, and keeps its meaning.
// encoding/json lets through DEL, the C1 controls and the bidirectional overrides.
func escapeJSON(text string) string {
	return replaceUnprintable(text, func(char string) (escaped string) {
		for _, unit := range utf16.Encode([]rune(char)) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	})
}

func replaceUnprintable(text string, escape func(char string) string) string {
	var safe strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		text = text[size:]
		if !strconv.IsPrint(r) || !utf8.ValidString(char) {
			char = escape(char)
		}
		safe.WriteString(char)
	}
	return safe.String()
}
