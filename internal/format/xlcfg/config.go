package xlcfg

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
)

// MaxBytes is the limit on a config's text.
const MaxBytes = 64 * units.KiB

// Value is a string or a list. xl does not tell numbers from strings.
type Value struct {
	Text   string
	Items  []Value
	IsList bool
	line   int
}

// Config holds every setting of an xl.cfg, known or not, in order.
type Config struct {
	name     string
	settings []setting
}

type setting struct {
	key   string
	value Value
	// added settings end in +=, which xl allows for strings and lists only.
	added bool
}

// Read reads a config. Its errors give name, the line and the cause.
func Read(name string, r io.Reader) (*Config, error) {
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(r), MaxBytes+1))
	if err != nil {
		return nil, &textfile.Error{Name: name, Err: err}
	}
	config := &Config{name: name}
	if len(text) > MaxBytes {
		return nil, config.errorf(0, "larger than the limit of %s", units.FormatSize(MaxBytes))
	}
	if err := (&parser{config: config, rest: string(text), line: 1}).statements(); err != nil {
		return nil, textfile.NotePaste(text, err)
	}
	return config, nil
}

// Parse is Read for text that has no file name.
func Parse(text string) (*Config, error) { return Read("xl.cfg", strings.NewReader(text)) }

func (c *Config) errorf(line int, format string, args ...any) error {
	return textfile.Errorf(c.name, line, format, args...)
}

func (c *Config) find(key string) *setting {
	if i := slices.IndexFunc(c.settings, func(s setting) bool { return s.key == key }); i >= 0 {
		return &c.settings[i]
	}
	return nil
}

// Get returns the value of a key.
func (c *Config) Get(key string) (Value, bool) {
	if s := c.find(key); s != nil {
		return s.value, true
	}
	return Value{}, false
}

// Set gives a key a value. It refuses what an xl.cfg cannot express.
func (c *Config) Set(key string, value Value) error {
	if key == "" || keyPattern.FindString(key) != key {
		return fmt.Errorf("%q is not an xl.cfg key", key)
	}
	if strings.Contains(value.String(), "\x00") {
		return fmt.Errorf("%s: a value cannot hold a NUL", key)
	}
	c.store(setting{key: key, value: value})
	return nil
}

func (c *Config) store(s setting) {
	if old := c.find(s.key); old != nil {
		*old = s
	} else {
		c.settings = append(c.settings, s)
	}
}

// String prints the config, without comments, so that xl reads the same settings.
func (c *Config) String() string {
	var text strings.Builder
	for _, s := range c.settings {
		operator := "="
		if s.added {
			operator = "+="
		}
		fmt.Fprintf(&text, "%s %s %s\n", s.key, operator, s.value)
	}
	return text.String()
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`,
	"\a", `\a`, "\b", `\b`, "\f", `\f`, "\n", `\n`, "\r", `\r`, "\t", `\t`, "\v", `\v`)

// String prints the value in xl.cfg's syntax.
func (v Value) String() string {
	if v.IsList {
		items := make([]string, len(v.Items))
		for i, item := range v.Items {
			items[i] = item.String()
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	if v.Text != "" && strings.Trim(v.Text, "0123456789") == "" {
		return v.Text
	}
	return `"` + escaper.Replace(v.Text) + `"`
}
