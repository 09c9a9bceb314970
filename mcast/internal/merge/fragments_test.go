package merge

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// across cuts packets as the links of a path do, each of which has room for so many bytes.
func across(packets [][]byte, rooms ...int) [][]byte {
	for _, room := range rooms {
		var parts [][]byte
		for _, p := range packets {
			_, s, _ := spanOf(p)
			for at := s.start; at < s.end; at += room {
				parts = append(parts, cut(p, s, span{at, min(at+room, s.end), s.more || at+room < s.end}))
			}
		}
		packets = parts
	}
	return packets
}

func TestEveryByteOfADatagramPassesOnceHoweverTheTreesCutIt(t *testing.T) {
	for seed := range uint64(300) {
		dice := rand.New(rand.NewPCG(seed, 0))
		var sent [][]byte
		for id := range 8 {
			p := make([]byte, minHeaderLen+1+dice.IntN(4000))
			p[0], p[offsetID+1] = 0x45, byte(id)
			for i := range p[minHeaderLen:] {
				p[minHeaderLen+i] = byte(dice.Uint32())
			}
			sent = append(sent, p)
		}
		room := func() int { return []int{552, 1000, 1280, 1480, 9000}[dice.IntN(5)] }
		first := room()
		queues := map[Side][][]byte{FromRP: across(sent, first, room()), FromSource: across(sent, first, room(), room())}

		passed := make([][]int, len(sent))
		for id, p := range sent {
			passed[id] = make([]int, len(p)-minHeaderLen)
		}
		receive := func(p []byte, _ []int) {
			key, s, _ := spanOf(p)
			whole := sent[key.id][minHeaderLen:]
			if !bytes.Equal(p[minHeaderLen:], whole[s.start:s.end]) || s.more != (s.end < len(whole)) ||
				onesum.Add(0, p[:minHeaderLen]) != 0xffff || int(binary.BigEndian.Uint16(p[offsetLength:])) != len(p) {
				t.Fatalf("seed %d: %+v of datagram %d is damaged", seed, s, key.id)
			}
			for i := s.start; i < s.end; i++ {
				passed[key.id][i]++
			}
		}
		m := New(&timers.Queue{}, func() {}, receive)
		for len(queues[FromRP])+len(queues[FromSource]) > 0 {
			if from := Side(dice.IntN(2) == 0); len(queues[from]) > 0 {
				m.Forward(queues[from][0], from, []int{1}, false, receive)
				queues[from] = queues[from][1:]
			}
		}
		for id, counts := range passed {
			for at, count := range counts {
				if count != 1 {
					t.Fatalf("seed %d: byte %d of datagram %d passed %d times", seed, at, id, count)
				}
			}
		}
		if len(m.unpaired)+len(m.pieces) > 0 {
			t.Fatalf("seed %d: %v and %v are left", seed, m.unpaired, m.pieces)
		}
	}
}
