package recent

import (
	"maps"
	"testing"
)

func TestAFloodEvictsOnlyWhatIsNotRepeated(t *testing.T) {
	var log Log[int, int]
	*log.At(-2) = 1
	const flood = 10 * generation
	for i := range flood {
		*log.At(i)++
		if i%(generation/2) == 0 {
			*log.At(-1)++
		}
	}
	log.Forget(flood - 1)
	kept := maps.Collect(log.All())
	if len(kept) > 2*generation || kept[-1] != 20 || kept[-2] != 0 || kept[flood-2] != 1 || kept[flood-1] != 0 {
		t.Errorf("%d records; repeated %d, old %d, late %d, forgotten %d", len(kept), kept[-1], kept[-2], kept[flood-2], kept[flood-1])
	}
}
