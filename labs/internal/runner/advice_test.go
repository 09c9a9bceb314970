package runner

import "testing"

func TestTheLineForAGuestDoesNotNameAProgramThatGoRunDeletes(t *testing.T) {
	if got, want := guestLine("/tmp/go-build1/b001/exe/phloem", []string{"run", "my lab"}),
		"go run -exec scripts/in-guest ./cmd/phloem run 'my lab'"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTheSuggestedLineCanBePasted(t *testing.T) {
	for _, c := range []struct{ program, lab, want string }{
		{"/usr/bin/phloem", "bidir", "sudo /usr/bin/phloem run bidir"},
		{"/tmp/go-build1/b001/exe/phloem", "bidir", "go build ./cmd/phloem && sudo ./phloem run bidir"},
		{"/my tools/phloem", "it's $HOME", `sudo '/my tools/phloem' run 'it'\''s $HOME'`},
		{"/phloem", "a\x1b'", `sudo /phloem run $'a\x1b\''`},
	} {
		if got := sudoLine(c.program, []string{"run", c.lab}); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}
