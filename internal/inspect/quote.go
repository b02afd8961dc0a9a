package inspect

import (
	"strconv"
	"strings"
)

// Quote leaves an ordinary name alone, and quotes any other as Go does. So a person
// sees its spaces, control characters, changes of direction, and bytes that are not UTF-8.
func Quote(name string) string {
	quoted := strconv.Quote(name)
	if name == "" || len(quoted) != len(name)+2 || strings.Contains(quoted, " ") {
		return quoted
	}
	return name
}
