package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/terminal"
)

// addLines seeds a target with command lines. No target runs one.
func addLines(f *testing.F) {
	for _, line := range []string{
		"", "lab run bidir --json --dataplane ebpf", "lab run -- --json", "lab run bidir --junit", "lab run --junit -- a -h",
		"lab exec bidir r1 -- phloem show --socket=", "show rpf 10.255.0.1 --json", "help lab e", "send - --interface ",
		`check 'a b' "c\"d\e" f\ g "$(h`,
	} {
		f.Add(line)
	}
}

func FuzzFlagsFirst(f *testing.F) {
	addLines(f)
	all := commands()
	f.Fuzz(func(t *testing.T, line string) {
		args := strings.Split("phloem "+line, " ")
		given := slices.Clone(args)
		got := flagsFirst(all, args)
		if !slices.Equal(args, given) {
			t.Fatalf("the caller's words became %q", args)
		}
		if again := flagsFirst(all, got); !slices.Equal(again, got) {
			t.Errorf("%q is reordered again, to %q", got, again)
		}
		// A request for help and a flag that lacks its value both cut the line short.
		if last := got[len(got)-1]; last != "--" && strings.HasPrefix(last, "-") {
			return
		}
		words := func(line []string) []string {
			return slices.DeleteFunc(slices.Sorted(slices.Values(line)), func(word string) bool { return word == "--" })
		}
		if !slices.Equal(words(got), words(args)) {
			t.Errorf("%q has other words than %q", got, args)
		}
	})
}

// FuzzSplitLine also quotes its text in each of the shell's ways, to get it back.
func FuzzSplitLine(f *testing.F) {
	addLines(f)
	inDouble := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "$", `\$`, "`", "\\`")
	f.Fuzz(func(t *testing.T, text string) {
		if words := splitLine(text); len(words) == 0 || len(strings.Join(words, " ")) > len(text) {
			t.Errorf("the words are %q", words)
		}
		line := "'" + strings.ReplaceAll(text, "'", `'\''`) + `' "` + inDouble.Replace(text) + `" `
		if words := splitLine(line); !slices.Equal(words, []string{text, text, ""}) {
			t.Errorf("the words of %q are %q", line, words)
		}
	})
}

func FuzzComplete(f *testing.F) {
	addLines(f)
	root := &cli.Command{Subcommands: commands()}
	answer := regexp.MustCompile(`^(nothing|files|folders|programs)\n(-[\w-]+=)?\n([\w.+@-]+(\t.+)?\n)*$`)
	f.Fuzz(func(t *testing.T, line string) {
		// A lab's path is looked up, so it has to stay within this package's folder.
		words := splitLine(strings.ReplaceAll(line, "/", ""))
		if slices.Contains(words, "..") {
			return
		}
		partial := words[len(words)-1]
		o := complete(root, words[:len(words)-1], partial)
		if !answer.MatchString(o.String()) {
			t.Errorf("the scripts cannot read %q", o)
		}
		for _, c := range o.candidates {
			if !strings.HasPrefix(o.prefix+c.word, partial) {
				t.Errorf("%q does not finish %q", o.prefix+c.word, partial)
			}
		}
	})
}

func FuzzParseQuery(f *testing.F) {
	for _, seed := range []string{"", "routes", "rpf 10.255.0.1", "rpf 10.255.0", "ruotes\x1b", "df eth1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		query, err := parseQuery(strings.Fields(line))
		if err == nil && !slices.Contains(topicNames(), string(query.Topic)) {
			t.Errorf("%+v was let through", query)
		}
		if err != nil && err.Error() != terminal.Printable(err.Error()) {
			t.Errorf("%q is not safe to print", err)
		}
	})
}
