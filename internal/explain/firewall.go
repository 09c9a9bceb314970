package explain

import (
	"fmt"
	"io"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// warnings are about what loses no packet, and may still not be what the operator believes.
func (x Explainer) warnings() []status.Problem {
	if len(x.SkippedChains) == 0 {
		return []status.Problem{}
	}
	return []status.Problem{{
		Cause: "firewall-skipped",
		Text: fmt.Sprintf("Forwarded multicast skips this host's firewall, so a group that is denied in %s is forwarded all the same.",
			words.List(x.SkippedChains)),
		Mend: `To deny a group or a source, set "boundary" on an interface, as in "boundary: [{action: deny, group: ` + x.Group.String() + `, direction: out}]".`,
	}}
}

// WriteWarnings prints them as Write does problems.
func WriteWarnings(w io.Writer, warnings []status.Problem) {
	for _, p := range warnings {
		fmt.Fprintln(w)
		Write(w, "", []string{"Warning (" + p.Cause + "): " + p.Text, p.Mend}, nil)
	}
}
