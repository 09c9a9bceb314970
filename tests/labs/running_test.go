package labs_test

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestReloadReadsTheUsersFileHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	// Each router has a /run of its own, which hides the second folder from it.
	const hidden = "/run/user/small"
	if err := os.CopyFS(hidden, os.DirFS("testdata/small")); err != nil {
		t.Fatal(err)
	}
	for _, lab := range []string{copyLab(t, "testdata/small", ""), hidden} {
		up(t, lab, "--dataplane", "userspace").says("r1 phloem reload   # after you edit " + lab + "/r1.yml")
		r1 := func(args ...string) *run {
			return phloem(t, append([]string{"lab", "exec", "small", "r1", "phloem"}, args...)...)
		}
		edit(t, lab, "r1.yml", "239.0.0.0/8", "238.0.0.0/8")
		r1("reload").exits(0).says("/r1.yml: reloaded")
		r1("show", "rp").exits(0).says("238.0.0.0/8").lacks("239.0.0.0/8")

		file := filepath.Join(lab, "r1.yml")
		text, err := os.ReadFile(file)
		err = errors.Join(err, os.WriteFile(file+".tmp", text, 0o644))
		edit(t, lab, "r1.yml.tmp", "238.0.0.0/8", "237.0.0.0/8")
		if err := errors.Join(err, os.Rename(file+".tmp", file)); err != nil {
			t.Fatal(err)
		}
		r1("reload").exits(0)

		edit(t, lab, "r1.yml", "bidir", "bidr")
		r1("reload").exits(1).says(`/r1.yml:7:32: groups[0].mode: "bidr" is not a mode`)
		r1("show", "rp").exits(0).says("237.0.0.0/8").lacks("238.0.0.0/8")
		phloem(t, "lab", "down", "small").exits(0)
		if _, err := os.Stat(file); err != nil {
			t.Errorf("taking the lab down took the user's file: %v", err)
		}
	}
}

func TestDrawShowsAddressesAndRates(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	lab := copyLab(t, "testdata/small", "")
	draw := func(args ...string) *run {
		return phloem(t, append([]string{"lab", "draw", lab, "--format", "dot"}, args...)...)
	}
	draw("--addresses").exits(0).says(`"r1\nlo 10.255.0.1/32"`, `"eth1\n10.1.0.1/24\neth1\n10.1.0.10/24"`)
	draw("--rates").exits(1).says("lab small is not up")

	up(t, lab)
	phloem(t, "lab", "check", copyLab(t, lab, " [{exec: {node: h3, command: ip address add 10.9.0.9/24 dev eth1}, expect: {neighbors: {count: 0}}}]")).exits(0)
	draw("--addresses").exits(0).says(`"r1\nlo 10.255.0.1/32"`, `10.3.0.10/24\n10.9.0.9/24"`).lacks("fe80:", "127.0.0.1", "pkt/s")

	phloem(t, "lab", "exec", lab, "h2", "phloem", "recv", "239.1.1.1", "--interface", "eth1", "--duration", "5m")
	phloem(t, "lab", "exec", lab, "h1", "phloem", "send", "239.1.1.1", "--interface", "eth1", "--rate", "100", "--count", "30000")
	// A busy machine changes the figures, but not the links that have a stream.
	const stream = `\d\d+ pkt/s, [\d.]+ kbit/s`
	want := regexp.MustCompile(`(?s)"r1\\naccepts ` + stream + `.*"h1" \[label="[^"]*eth1\\nsends ` + stream + `".*"h2" \[label="eth2\\nsends ` + stream)
	var last transcript
	eventually(t, "the stream is drawn", &last, func() bool {
		picture := draw("--rates").exits(0).stdout.String()
		_, _ = last.Write([]byte(picture))
		return want.MatchString(picture) && len(regexp.MustCompile(stream).FindAllString(picture, -1)) == 3
	})
	draw("238.1.1.1", "--rates").exits(0).says("sends ").lacks("accepts ")
}
