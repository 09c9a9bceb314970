package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPipeGetsPlainLinesAndOnlyForLongWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		for _, took := range []time.Duration{9 * time.Second, 25 * time.Second} {
			end := Begin(&out, "a\x1b[2J step")
			time.Sleep(took)
			end()
		}
		if want := "after 10s, still at: a\\x1b[2J step\nafter 20s, still at: a\\x1b[2J step\n"; out.String() != want {
			t.Errorf("got %q", &out)
		}
	})
}

func TestATerminalGetsOneLineThatFitsAndIsErased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		end := onTerminal(&out, "a long step", 24)
		time.Sleep(450 * time.Millisecond)
		end()
		if want := "\r\x1b[K     ...    0.2s a long\r\x1b[K     ...    0.4s a long\r\x1b[K"; out.String() != want {
			t.Errorf("got %q", &out)
		}
	})
}
