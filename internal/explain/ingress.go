package explain

import (
	"fmt"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// Ingress says who else has a hand in an interface's packets, and what has come of that.
func Ingress(name string, in status.Ingress) (sentences []string) {
	say := func(format string, args ...any) {
		sentences = append(sentences, "On "+name+", "+fmt.Sprintf(format, args...))
	}
	if len(in.Ahead) > 0 {
		say("packets first pass %s, which may drop them.", words.List(in.Ahead))
	}
	if in.Error != "" {
		say("the daemon forwards, because the eBPF program cannot be attached: %s.", in.Error)
	} else if in.Bypassed {
		say("the daemon has handled %s that bypassed the eBPF program. That is slower.", words.Count(in.Missed, "packet"))
	}
	if in.Removals > 0 {
		say("something has removed the eBPF program %s.", words.Count(uint64(in.Removals), "time"))
	}
	return sentences
}

func (t teller) tellIngress() {
	for _, l := range t.Links {
		t.Sentences = append(t.Sentences, Ingress(l.Interface, l.Ingress)...)
	}
}
