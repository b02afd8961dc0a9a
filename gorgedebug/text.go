package gorgedebug

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// count groups the digits of n in threes.
func count(n uint64) string {
	digits := strconv.FormatUint(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func plural(n uint64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return count(n) + " " + noun + "s"
}

// percent never rounds to all or nothing.
func percent(share float64) string {
	switch {
	case share == 0:
		return "0%"
	case share == 1:
		return "100%"
	case share < 0.001:
		return "<0.1%"
	case share > 0.999:
		return ">99.9%"
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

func rate(perSecond float64) string {
	if perSecond < 10 {
		return short(perSecond) + "/s"
	}
	return count(uint64(perSecond+0.5)) + "/s"
}

// short gives a number under ten one decimal, unless that is 0, and others none.
func short(x float64) string {
	if x >= 10 {
		return fmt.Sprintf("%.0f", x)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", x), ".0")
}

func duration(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d <= 0:
		return "0 s"
	case d < time.Millisecond:
		return short(float64(d)/float64(time.Microsecond)) + " µs"
	case d < time.Second:
		return short(float64(d)/float64(time.Millisecond)) + " ms"
	case d < time.Minute:
		return short(d.Seconds()) + " s"
	case d < time.Hour:
		return twoUnits(d/time.Minute, "min", d%time.Minute/time.Second, "s")
	case d < day:
		return twoUnits(d/time.Hour, "h", d%time.Hour/time.Minute, "min")
	}
	return twoUnits(d/day, "d", d%day/time.Hour, "h")
}

func twoUnits(large time.Duration, largeUnit string, small time.Duration, smallUnit string) string {
	if small == 0 {
		return fmt.Sprintf("%d %s", large, largeUnit)
	}
	return fmt.Sprintf("%d %s %d %s", large, largeUnit, small, smallUnit)
}

// clock gives the time in UTC, with the date unless that is today's.
func clock(t time.Time) string {
	t = t.UTC()
	if t.Format(time.DateOnly) == time.Now().UTC().Format(time.DateOnly) {
		return t.Format(time.TimeOnly)
	}
	return t.Format(time.DateTime)
}

func size(bytes int64) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	amount := float64(max(bytes, 0))
	for amount >= 1024 && len(units) > 1 {
		amount /= 1024
		units = units[1:]
	}
	return short(amount) + " " + units[0]
}

// nodeName is as `gorge watch` prints it.
func nodeName(id format.NodeID) string { return fmt.Sprintf("%016x", uint64(id)) }

// printable escapes the characters of a sentence that a person could not see, or that would change how the rest looks.
func printable(text string) string {
	quoted := strconv.Quote(text)
	return strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(quoted[1 : len(quoted)-1])
}

// isTypable reports whether a text field would show key, and send it back, as it is.
func isTypable(key string) bool { return printable(key) == key }
