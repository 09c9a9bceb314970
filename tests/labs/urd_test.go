package labs_test

import (
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestAURDStepFailsOnAnyOtherAnswer(t *testing.T) {
	testenv.NeedRoot(t)
	const ready = "\n  - wait: {dr: {winners: [r2:eth2, r2:eth4]}}\n  - urd: "
	for step, want := range map[string]string{
		"{hosts: plain, group: 232.1.1.1, sources: news, server: 10.2.1.10}":             "was reset, so no router intercepts it",
		"{hosts: v2, group: 239.1.1.1, sources: news, server: 10.1.0.10}":                "Refused: not-ssm.",
		"{hosts: v2, group: 232.1.1.1, sources: news, server: 10.1.0.10, answer: reset}": "answered 200",
		"{hosts: v2, group: 232.1.1.1, sources: news, server: 10.2.3.10, port: 465}":     "was reset",
	} {
		phloem(t, "lab", "run", "--json", "--dataplane", "userspace", copyLab(t, builtIn+"urd", ready+step)).exits(1).says(want)
	}
}
