package nlattr

import (
	"slices"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func TestAttributesAreFoundUpToWhereAListIsCut(t *testing.T) {
	nested := nl.NewRtAttr(unix.NLA_F_NESTED|2, nil)
	nested.AddRtAttr(1, []byte{10, 0, 0, 1})
	message := slices.Concat([]byte{9, 9, 9, 9}, nl.NewRtAttr(1, nl.Uint32Attr(7)).Serialize(), nested.Serialize(), nl.NewRtAttr(3, nl.ZeroTerminated("eth1")).Serialize())
	for end := range len(message) + 1 {
		list := After(4, message[:end])
		got := [...]bool{list.Get(1).Uint32() == 7, list.Get(2).Get(1).Addr().IsValid(), list.Get(3).String() == "eth1", list.Get(4) == nil}
		if want := [...]bool{end >= 12, end >= 24, end >= 33, true}; got != want {
			t.Errorf("in %d bytes it finds %v, want %v", end, got, want)
		}
	}
}
