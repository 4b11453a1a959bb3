package main

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/BurntSushi/toml"
	"github.com/urfave/cli/v2"
)

const maxConfigSize = 1 << 20

func configFlag() cli.Flag {
	return &cli.StringFlag{Name: "config", EnvVars: env("config"), TakesFile: true, Usage: "take the flags that are not given from the TOML `FILE`"}
}

// A setting holds the values of one key of a configuration file, each as text for the flag of that name.
type setting []string

func (s *setting) UnmarshalTOML(value any) error {
	switch value := value.(type) {
	case string, bool, int64:
		*s = append(*s, fmt.Sprint(value))
	case []any:
		for _, item := range value {
			if err := s.UnmarshalTOML(item); err != nil {
				return err
			}
		}
	default:
		return fmt.Errorf("a value must be text, a whole number, true, false or a list, and this is %v", value)
	}
	return nil
}

// applyConfig sets flags from the --config file, unless the command line or the environment has set them. It does not
// use urfave/cli's altsrc, which ignores a misspelt key and so could leave a network open.
func applyConfig(c *cli.Context) error {
	name := c.String("config")
	if name == "" {
		return nil
	}
	settings, err := readConfig(name)
	if err != nil {
		return usagef("--config %s: %v", name, err)
	}
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if err := applySetting(c, key, settings[key]); err != nil {
			return usagef("--config %s: %q %v", name, key, err)
		}
	}
	return nil
}

func readConfig(name string) (settings map[string]setting, _ error) {
	file, err := openFile(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxConfigSize+1))
	if len(text) > maxConfigSize {
		return nil, fmt.Errorf("it has more than %d bytes", maxConfigSize)
	}
	if err == nil {
		err = toml.Unmarshal(text, &settings)
	}
	return settings, err
}

func applySetting(c *cli.Context, key string, values setting) error {
	_, flag := findFlag([]*cli.Command{c.Command}, key)
	switch {
	case flag == nil || flag == cli.HelpFlag || key == "config":
		return fmt.Errorf("is not a flag of `%s`", c.Command.HelpName)
	case len(values) != 1 && !isRepeatable(flag):
		return fmt.Errorf("takes one value, and has %d", len(values))
	}
	// The file overrides an environment variable that is set but empty.
	if empty := c.String(key) == "" || isRepeatable(flag) && len(addresses(c, key)) == 0; c.IsSet(key) && !empty {
		return nil
	}
	for _, value := range values {
		if c.Set(key, value) != nil {
			return fmt.Errorf("cannot be %q", value)
		}
	}
	return nil
}
