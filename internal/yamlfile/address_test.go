package yamlfile

import (
	"strings"
	"testing"
)

func TestAnIPv6AddressIsTextWhereverItStands(t *testing.T) {
	for _, address := range []string{
		"2001:db8::1", "2001:DB8::A", "2001:0db8:0000:0000:0000:0000:0000:0001", "64:ff9b::10.0.0.1", "2001:db8::", "2001::", "::", "::1",
		"::/0", "ff05::/16", "1:2:3:4:5:6:7:8", "2001:10:20:30:40:50:0:1", "1::", "1e3::", "fe80::1%eth1", "fe80::%eth1", "[::1]:9273", "[2001:db8::]:80",
	} {
		for place, want := range map[string]string{
			"k: @\nl: 1":             "{k=@ l=1}",
			"k: @ # @":               "{k=@}",
			"k:\n  @\nl: 1":          "{k=@ l=1}",
			"k:\n- @\n- @":           "{k=[@ @]}",
			"k: [@, @ ,@]":           "{k=[@ @ @]}",
			"{k: @, l: [@,@], m: @}": "{k=@ l=[@ @] m=@}",
			"- {k: [{l: @ }, @]}":    "[{k=[{l=@} @]}]",
			"@: 1\nl: 2":             "{@=1 l=2}",
			"@:\n  k: @":             "{@={k=@}}",
			"{@: @}":                 "{@=@}",
			`{"@": '@'}`:             "{@=@}",
			"k: &a @\nl: *a":         "{k=@ l=@}",
			"k: |\n  a @ b\n":        "{k=a @ b}",
		} {
			text := strings.ReplaceAll(place, "@", address)
			if got, want := flatten(text), strings.ReplaceAll(want, "@", address); got != want {
				t.Errorf("%q: got %s, want %s", text, got, want)
			}
		}
	}
}

func TestAnErrorAfterAnIPv6AddressHasItsColumn(t *testing.T) {
	file, err := Parse("f", []byte("{a: 2001:db8::, b: ff05::1/16}"))
	if err != nil {
		t.Fatal(err)
	}
	file.Root().Mapping("a", "b").Get("b").Prefix()
	want := `f:1:20: b: "ff05::1/16" has bits set beyond its length; did you mean "ff05::/16", or "ff05::1/128" for the one address?`
	if err := file.Err(); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
