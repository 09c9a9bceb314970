package ipcmd

import (
	"errors"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/shlex"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// An UnsupportedError is about a command that may be sound, and that only a container can run.
type UnsupportedError string

func (e UnsupportedError) Error() string { return string(e) }

// Parse reads a line that holds one command.
func Parse(line string) (Command, error) {
	commands, err := ParseAll(line)
	switch {
	case err != nil:
		return Command{}, err
	case len(commands) != 1:
		return Command{}, errors.New("give one command here, which changes the node's network")
	}
	return commands[0], nil
}

var commandEnd = regexp.MustCompile(`&&|;|\n`)

// ParseAll reads a line of a topology's "exec", which containerlab splits into words and runs
// without a shell. The line may be "sh -c" with several commands. Those that cannot change a
// network are left out.
func ParseAll(line string) ([]Command, error) {
	words, err := shlex.Split(strings.Map(plainSpace, line))
	switch {
	case err != nil:
		return nil, errors.New("a quote or backslash is not closed")
	case len(words) == 3 && slices.Contains([]string{"sh", "bash", "ash"}, programName(words[0])) && words[1] == "-c":
		return parseScript(words[2])
	case isHarmless(words):
		return nil, nil
	}
	c, err := parseWords(words)
	return []Command{c}, err
}

func plainSpace(r rune) rune {
	if r != '\n' && unicode.IsSpace(r) {
		return ' '
	}
	return r
}

func parseScript(script string) (all []Command, err error) {
	for _, line := range commandEnd.Split(script, -1) {
		if strings.ContainsAny(line, "|&<>`$(){}*?") {
			return nil, UnsupportedError(yamlfile.Quote(strings.TrimSpace(line)) + " needs a shell, and the runner has none")
		}
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		commands, err := ParseAll(line)
		if err != nil {
			return nil, err
		}
		all = append(all, commands...)
	}
	return all, nil
}

// isHarmless is true of "vtysh -b" because the runner loads FRR's configuration in any case.
func isHarmless(words []string) bool {
	return len(words) > 0 && slices.Contains([]string{"sleep", "echo", "true"}, programName(words[0])) ||
		len(words) == 2 && programName(words[0]) == "vtysh" && (words[1] == "-b" || words[1] == "--boot")
}

func programName(word string) string {
	if slices.Contains([]string{"/bin", "/sbin", "/usr/bin", "/usr/sbin"}, path.Dir(word)) {
		return path.Base(word)
	}
	return word
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_.:/,%=+@-]+$`)

// joinWords returns a line that shlex splits into the words again, if they are printable.
func joinWords(words []string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		if !plainWord.MatchString(word) {
			quoted[i] = strconv.QuoteToASCII(word)
		}
	}
	return strings.Join(quoted, " ")
}

func (c Command) arguments() []string {
	words, _ := shlex.Split(c.text) // joinWords made it
	return words[1:]
}
