package restart

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestTheLastStateIsRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	f, found, err := Open(path)
	if err != nil || found != nil {
		t.Fatalf("a new file holds %v: %v", found, err)
	}
	long := State{Forwarder: slices.Repeat([]Election{{netip.MustParseAddr("10.0.0.1"), "eth1"}}, 9)}
	short := State{LeaseEnd: Now(), Relearning: time.Second, Config: "c", Links: []int{2}, Forwarder: long.Forwarder[:1]}
	if err := errors.Join(f.Write(long), f.Close()); err != nil {
		t.Fatal(err)
	}
	if f, _, err = Open(path); err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(f.Write(long), f.Write(short), f.Close()); err != nil {
		t.Fatal(err)
	}
	again, found, err := Open(path)
	if err != nil || !reflect.DeepEqual(found, &short) {
		t.Fatalf("read %+v: %v", found, err)
	}
	if err := errors.Join(os.Remove(path), again.Remove()); err != nil {
		t.Error(err)
	}
}

func TestAnythingElseIsNoState(t *testing.T) {
	for _, text := range []string{`{"lease_end": 5, "links": [`, `null`, `{"lease_end": "soon"}`, "\x00\x00"} {
		path := filepath.Join(t.TempDir(), "state")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		f, found, err := Open(path)
		if err != nil || found != nil || f.Remove() != nil {
			t.Errorf("%q reads as %v: %v", text, found, err)
		}
	}
}
