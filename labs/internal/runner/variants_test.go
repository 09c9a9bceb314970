package runner

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/internal/yamlfile/yamltest"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/suite"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var catalog = Catalog{os.DirFS("../..")}

// An original is the files of a built-in lab or suite.
type original map[string]string

func originalOf(t *testing.T, name string) original {
	t.Helper()
	paths, _ := fs.Glob(catalog.BuiltIn, name+"/*.*")
	o := original{}
	for _, p := range paths {
		text, err := fs.ReadFile(catalog.BuiltIn, p)
		if err != nil {
			t.Fatal(err)
		}
		o[path.Base(p)] = string(text)
	}
	return o
}

// with returns the folder after one of its files has been saved again.
func (o original) with(t *testing.T, file string, data []byte) folder.Folder {
	t.Helper()
	files := fstest.MapFS{}
	for name, text := range o {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	files[file] = &fstest.MapFile{Data: data}
	f, err := folder.New(files, "")
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func topologyFormat(t *testing.T, o original, file string) yamltest.Format {
	node := []string{"kind", "binds", "exec", "sysctls"}
	return yamltest.Format{
		AnyCase:  []string{"kind", "network-mode"},
		Optional: map[string][]string{"topology": {"defaults", "kinds"}, "defaults": node, "r1": node, "h1": node, "links": {"mtu"}},
		Read: func(data []byte) (any, error) {
			lab, err := topology.ReadToBuild(o.with(t, file, data))
			if err != nil {
				return nil, err
			}
			for _, n := range lab.Nodes {
				for i := range n.Exec {
					n.Exec[i].Place = ""
				}
			}
			return lab, nil
		},
	}
}

func planFormat(t *testing.T, o original, lab *topology.Topology) yamltest.Format {
	step := []string{"name", "wait", "expect", "timeout"}
	return yamltest.Format{
		AnyCase: []string{"mode", "state", "tree", "register", "type", "types", "timeout"},
		Optional: map[string][]string{
			"": {"summary"}, "steps": append(step, "part", "trace"), "during": step, "join": {"source"},
			"send": {"to", "count", "allow", "during"}, "entry": {"at", "source", "out"}, "silence": {"group", "ump"},
		},
		Read: func(data []byte) (any, error) {
			// Recabled copies the nodes, which gain the bridges that steps make.
			plan, err := expect.Read(o.with(t, "expect.yml", data), lab.Recabled("", ""))
			if err == nil {
				forgetPlaces(plan.Steps)
			}
			return plan, err
		},
	}
}

func forgetPlaces(steps []expect.Step) {
	for i := range steps {
		steps[i].Place = ""
		if send, ok := steps[i].Action.(expect.Send); ok {
			forgetPlaces(send.During)
		}
	}
}

func TestALabMeansTheSameHoweverItWasSaved(t *testing.T) {
	readmes, _ := fs.Glob(catalog.BuiltIn, "*/README.md")
	if len(readmes) == 0 {
		t.Fatal("there are no labs")
	}
	for _, readme := range readmes {
		name := path.Dir(readme)
		t.Run(name, func(t *testing.T) {
			o := originalOf(t, name)
			if clean, ok := o[folder.SuiteFile]; ok {
				yamltest.Format{
					Read:     func(data []byte) (any, error) { return suite.Read(o.with(t, folder.SuiteFile, data)) },
					Optional: map[string][]string{"": {"summary", "roles"}},
				}.Check(t, folder.SuiteFile, clean)
				return
			}
			file := name + ".clab.yml"
			lab, err := topology.ReadToBuild(o.with(t, file, []byte(o[file]))) // before steps have added links
			if err != nil {
				t.Fatal(err)
			}
			topologyFormat(t, o, file).Check(t, file, o[file])
			planFormat(t, o, lab).Check(t, "expect.yml", o["expect.yml"])
			checkOtherSoftware(t, o, file)
		})
	}
}

// checkOtherSoftware saves all the files of a lab's FRR and pimd nodes in each way,
// and expects the daemons to be given the clean ones.
func checkOtherSoftware(t *testing.T, o original, topologyFile string) {
	saved := map[string]original{}
	for file, clean := range o {
		if path.Ext(file) != ".conf" {
			continue
		}
		for how, text := range yamltest.Saved(clean) {
			if saved[how] == nil {
				saved[how] = maps.Clone(o)
			}
			saved[how][file] = text
		}
		_, err := topology.ReadToBuild(o.with(t, file, make([]byte, yamlfile.MaxSize+1)))
		if want := file + ": the file is larger than the limit of 1 MiB"; !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	for how, files := range saved {
		lab, err := topology.ReadToBuild(files.with(t, topologyFile, []byte(o[topologyFile])))
		if err != nil {
			t.Fatalf("with %s: %v", how, err)
		}
		given := o
		if how == "Windows-1252 comment" { // which is the daemon's to skip
			given = original{}
			for name, text := range files {
				if given[name] = text; text != o[name] {
					given[name] += "\n"
				}
			}
		}
		for _, n := range lab.Nodes {
			if want := given[n.ConfigName]; string(n.Config) != want {
				t.Errorf("with %s, %s is given %q, want %q", how, n.Name, n.Config, want)
			}
			if n.FRR != nil && string(n.FRR.Text) != given[n.FRR.Name] {
				t.Errorf("with %s, FRR on %s is given %q", how, n.Name, n.FRR.Text)
			}
		}
	}
}

func TestSlipsWithinAValue(t *testing.T) {
	for _, c := range []struct{ lab, file, old, replacement, cause string }{
		{"ump", "ump.clab.yml", `"(\w+):(eth\d)"`, `"$1 : $2"`, ""},
		{"ump", "ump.clab.yml", `\.yml:(/etc/phloem/phloem.yml):ro`, `.yml : $1 : ro`, ""},
		{"ump", "ump.clab.yml", `ip address add`, `ip  address   add`, ""},
		{"ump", "expect.yml", `: none\b`, `: None`, ""},
		{"ump", "ump.clab.yml", `"(\w+:eth\d)"`, `“$1”`, "has typographic quotes"},
		{"ump", "ump.clab.yml", `- ip address`, `– ip address`, "typographic dash"},
		{"ump", "ump.clab.yml", `ip route add default`, `ip route add 10.0.0.1/8`, "is a host's address; its network is 10.0.0.0/8"},
		{"phantom-rp", "expect.yml", `(prefix: [\d.]+)/\d+`, `$1`, "is an address, not a prefix"},
	} {
		o := originalOf(t, c.lab)
		l, err := catalog.load(c.lab, Options{})
		if err != nil {
			t.Fatal(err)
		}
		format := topologyFormat(t, o, c.file)
		if c.file == "expect.yml" {
			format = planFormat(t, o, l.Topology)
		}
		clean, old := o[c.file], regexp.MustCompile(c.old)
		at, text := old.FindStringIndex(clean), old.ReplaceAllString(clean, c.replacement)
		if at == nil {
			t.Fatalf("%s/%s lacks %s", c.lab, c.file, c.old)
		}
		if c.cause != "" {
			format.Refuses(t, c.file, text, yamltest.LineAt(clean, at[0]), c.cause)
			continue
		}
		want, _ := format.Read([]byte(clean))
		if got, err := format.Read([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s has another meaning with %s: %v", c.file, c.replacement, err)
		}
	}
}

func TestDefaultsCannotMultiplyWithoutBound(t *testing.T) {
	text := "name: a\ntopology:\n  defaults:\n    kind: linux\n    network-mode: none\n    image: phloem-host\n" +
		"    exec: [" + strings.Repeat("x", 500_000) + "]\n  nodes:\n"
	for i := range 4000 {
		text += fmt.Sprintf("    n%d:\n", i)
	}
	topologyFormat(t, original{}, "a.clab.yml").Refuses(t, "a.clab.yml", text, 76, "more than 32 MiB of settings")
}
