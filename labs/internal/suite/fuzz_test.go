package suite

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		"summary: >\n  Two\n  cases\nroles: [rp, dr]\ncases:\n  - &one {name: 1, lab: ssm}\n  - {<<: *one, name: b}\n",
		"roles: ../rp\ncases: {name: \"\\e[2J\", lab: ../a}",
		"cases: [{lab: ssm}, [], ~]",
		"cases: {}",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		files, err := folder.New(fstest.MapFS{folder.SuiteFile: {Data: data}}, "")
		if err != nil {
			t.Fatal(err)
		}
		s, err := Read(files)
		if err != nil {
			for _, line := range strings.Split(err.Error(), "\n") {
				if !strings.HasPrefix(line, folder.SuiteFile+":") || line != terminal.Escape(line) {
					t.Errorf("%q is not a printable line that names the file", line)
				}
			}
			return
		}
		if len(s.Cases) == 0 {
			t.Error("a suite without cases was let through")
		}
		names := slices.Clone(s.Roles)
		for _, c := range s.Cases {
			names = append(names, c.Name)
		}
		for _, name := range names {
			if !topology.ValidName(name) {
				t.Errorf("the name %q was let through", name)
			}
		}
	})
}
