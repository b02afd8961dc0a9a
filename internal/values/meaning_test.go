package values_test

import (
	"encoding/json"
	"net/http"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/gorgecache/gorge/gorgecodec"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/values"
)

// A column and a document keep JSON text, as the types of database drivers do.
type (
	column   struct{ Bytes []byte }
	document string
)

func (c column) MarshalJSON() ([]byte, error)   { return json.Marshal(json.RawMessage(c.Bytes)) }
func (d document) MarshalJSON() ([]byte, error) { return []byte(d), nil }

func (c *column) UnmarshalJSON(text []byte) error {
	c.Bytes = append([]byte(nil), text...)
	return nil
}

func (d *document) UnmarshalJSON(text []byte) error {
	*d = document(text)
	return nil
}

func TestJSONTextThatMeansTheSameIsNoLoss(t *testing.T) {
	for _, with := range []values.Codec{nil, usersJSON{}} {
		for _, text := range []string{`{"a": 1, "b": [1.50, "x y"]}`, "[\n\t1\n]\n", "\"<b>&\u2028\"", " null "} {
			quiet(t, with, json.RawMessage(text))
			quiet(t, with, boxed(map[string][]json.RawMessage{"k": {json.RawMessage(text)}}))
			quiet(t, with, boxed(new(json.RawMessage(text))))
			quiet(t, with, boxed(column{[]byte(text)}))
			quiet(t, with, boxed(document(text)))
		}
	}
}

func TestJSONTextThatMeansSomethingElseIsALoss(t *testing.T) {
	for before, after := range map[string]string{`"a b"`: `"ab"`, `9007199254740993`: `9007199254740992`, `{}`: ``, `{`: `{ `} {
		warns(t, swapCodec[json.RawMessage]{json.RawMessage(after)}, json.RawMessage(before), "comes back changed")
	}
	warns(t, swapCodec[[]byte]{[]byte(`[1]`)}, []byte(`[ 1 ]`), "comes back changed")
	warns(t, swapCodec[string]{`[1]`}, `[ 1 ]`, "comes back changed")
}

func TestZoneThatIsOnlyAnOffsetIsNoLoss(t *testing.T) {
	zone := func(name string) *time.Location {
		location, err := time.LoadLocation(name)
		expect.NoError(t, err)
		return location
	}
	winter := time.Date(2026, time.January, 5, 12, 0, 0, 0, time.UTC)
	header, err := time.Parse(time.RFC1123, winter.Format(http.TimeFormat))
	expect.NoError(t, err)
	for _, with := range []values.Codec{nil, gorgecodec.Binary, gobCodec{}} {
		quiet(t, with, boxed(header))
		for _, location := range []*time.Location{
			time.FixedZone("", 0), time.FixedZone("Z", 0), time.FixedZone("+00", 0), zone("GMT"), zone("Etc/UTC"), zone("Etc/Zulu"),
			time.FixedZone("+05:30", 19800), time.FixedZone("UTC-8", -8*3600), zone("Etc/GMT-2"),
		} {
			quiet(t, with, boxed(winter.In(location)))
		}
		warns(t, with, boxed(winter.In(zone("Europe/London"))), "time zone")
	}
}
