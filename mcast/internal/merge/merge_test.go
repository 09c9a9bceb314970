package merge

import "testing"

func TestARepeatedPayloadPassesAsOftenAsItWasSent(t *testing.T) {
	m := &Merger{unpaired: map[uint64]sighting{}}
	id, passed := Fingerprint([]byte("\x45 a header of 20 bytes, and a heartbeat")), 0
	for _, from := range []Side{FromRP, FromRP, FromSource, FromSource, FromSource, FromRP} {
		if _, paired := m.pair(id, from, nil); !paired {
			passed++
		}
	}
	if passed != 3 || len(m.unpaired) != 0 {
		t.Errorf("%d of 3 passed, and %v is left", passed, m.unpaired)
	}
}
