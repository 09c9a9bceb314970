package importer

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/router"
)

// saysNothing matches a blank line, a comment, or the end of a block, perhaps after a prompt.
var saysNothing = regexp.MustCompile(`(?i)^(\S*\)[#>] ?)?([!#].*|end|quit|exit|exit-\S*|)$`)

// holdsItsPromises wants an error, or else a valid configuration and an account of every line. It reports which.
func holdsItsPromises(t *testing.T, f Format, text string) bool {
	t.Helper()
	r, err := f.Import("file", []byte(text), checked)
	if err != nil {
		if !terminal.IsPrintable(err.Error()) {
			t.Errorf("the error is %q", err)
		}
		return false
	}
	if err := router.Check("result", r.Config); err != nil {
		t.Fatalf("%v\n%s\nfrom:\n%s", err, r.Config, text)
	}
	leftOut := map[int]bool{}
	for _, n := range r.Notes {
		if leftOut[n.Line] = n.LeftOut; n.Reason == "" || !terminal.IsPrintable(n.Describe("file")) {
			t.Errorf("a note is %+v", n)
		}
	}
	plain, _ := yamlfile.Plain("file", erasedPager.ReplaceAll([]byte(text), nil))
	for i, l := range strings.Split(string(plain), "\n") {
		l = strings.Join(strings.Fields(pager.ReplaceAllString(escapes.ReplaceAllString(l, ""), "")), " ")
		if carried := slices.Contains(r.Carried, i+1); carried == leftOut[i+1] && (carried || !saysNothing.MatchString(l)) {
			t.Fatalf("line %d, %q, is both or neither carried over and left out:\n%s\nfrom:\n%s", i+1, l, r, text)
		}
	}
	return true
}

func FuzzImport(f *testing.F) {
	for _, text := range samples(f) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, format := range Formats() {
			holdsItsPromises(t, format, text)
		}
	})
}

var oddWords = strings.Fields(`0 1 255 23456 65535 4294967295 99999999999 0.0.0.0 0.0.0.0/0 ::/0 :: fe80::1 224.0.0.0/24 232.0.0.0/8 255.255.255.255
	::ffff:10.0.0.1 ff02::/16 no any null join igmp default * eth+ " ' { ] # & é a/b -`)

func damage(dice *rand.Rand, text string) string {
	lines, words := strings.Split(text, "\n"), strings.Fields(text)
	for range 1 + dice.IntN(12) {
		i, j := dice.IntN(len(lines)), dice.IntN(len(lines))
		parts := strings.Split(lines[i], " ")
		switch at := dice.IntN(len(parts)); dice.IntN(7) {
		case 0:
			parts = nil
		case 1:
			parts = []string{lines[j]}
		case 2:
			parts, lines[j] = []string{lines[j]}, lines[i]
		case 3:
			parts = slices.Delete(parts, at, at+1)
		case 4:
			parts[at] = words[dice.IntN(len(words))]
		case 5:
			parts[at] = oddWords[dice.IntN(len(oddWords))]
		default:
			parts[len(parts)-1] = oddWords[dice.IntN(len(oddWords))]
		}
		lines[i] = strings.Join(parts, " ")
	}
	return strings.Join(lines, "\n")
}

func TestADamagedFileGivesAValidResultOrAnError(t *testing.T) {
	rounds, all := 100, samples(t)
	if os.Getenv("PHLOEM_LONG") != "" {
		rounds = 2000
	}
	for seed, name := range slices.Sorted(maps.Keys(all)) {
		dice, imported := rand.New(rand.NewPCG(uint64(seed), 0)), 0
		for range rounds {
			if holdsItsPromises(t, formatOf(name), damage(dice, all[name])) {
				imported++
			}
		}
		if t.Logf("%s: %d of %d imported", name, imported, rounds); imported < rounds/4 {
			t.Errorf("too few of %s were imported to show anything", name)
		}
	}
}

// The lists are asked here address by address, as a router asks them.
func TestAListsPrefixesHoldExactlyWhatItPermits(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 0))
	group := func(last int) netip.Addr { return netip.MustParseAddr(fmt.Sprint("239.1.1.", last)) }
	for range 300 {
		var entries []entry
		for range 1 + dice.IntN(8) {
			entries = append(entries, entry{line: &line{}, permit: dice.IntN(2) == 0, target: netip.PrefixFrom(group(dice.IntN(64)), 26+dice.IntN(7)).Masked()})
		}
		pieces := statement{line: &line{}}.permitted(entries, ipv4.groups())
		for last := range 65 {
			first := slices.IndexFunc(entries, func(e entry) bool { return e.target.Contains(group(last)) })
			if got := slices.ContainsFunc(pieces, func(p piece) bool { return p.Contains(group(last)) }); got != (first >= 0 && entries[first].permit) {
				t.Fatalf("%s is in %v: %t; the list is %+v", group(last), pieces, got, entries)
			}
		}
	}
}
