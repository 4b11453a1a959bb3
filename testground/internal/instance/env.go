package instance

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
)

// Env is what the runner tells an instance. Its JSON form is the start event's.
type Env struct {
	Plan           string            `json:"plan"`
	Case           string            `json:"case"`
	Run            string            `json:"run"`
	Params         map[string]string `json:"params"`
	Instances      int               `json:"instances"`
	Group          string            `json:"group"`
	GroupInstances int               `json:"group_instances"`
	OutputsPath    string            `json:"outputs_path"`
	TempPath       string            `json:"temp_path"`
	Subnet         string            `json:"network"`

	Sidecar  bool   `json:"-"`
	SyncAddr string `json:"-"` // host:port
}

// ParseEnv reads the runner's variables through getenv.
func ParseEnv(getenv func(string) string) (Env, error) {
	env := Env{
		Plan:        getenv("TEST_PLAN"),
		Case:        getenv("TEST_CASE"),
		Run:         getenv("TEST_RUN"),
		Params:      map[string]string{},
		Group:       getenv("TEST_GROUP_ID"),
		OutputsPath: getenv("TEST_OUTPUTS_PATH"),
		TempPath:    getenv("TEST_TEMP_PATH"),
		Subnet:      getenv("TEST_SUBNET"),
		Sidecar:     getenv("TEST_SIDECAR") == "true",
		SyncAddr: net.JoinHostPort(
			cmp.Or(getenv("SYNC_SERVICE_HOST"), "testground-sync-service"),
			cmp.Or(getenv("SYNC_SERVICE_PORT"), "5050")),
	}
	if env.Case == "" {
		return env, errors.New("TEST_CASE is not set: start this plan with Testground, or with `go run ./testground/local`")
	}
	for pair := range strings.SplitSeq(getenv("TEST_INSTANCE_PARAMS"), "|") {
		if name, value, ok := strings.Cut(pair, "="); ok {
			env.Params[name] = value
		}
	}
	var errs []error
	count := func(name string) int {
		n, err := strconv.Atoi(getenv(name))
		if err != nil || n < 1 {
			errs = append(errs, fmt.Errorf("%s is %q, not a count", name, getenv(name)))
		}
		return n
	}
	env.Instances, env.GroupInstances = count("TEST_INSTANCE_COUNT"), count("TEST_GROUP_INSTANCE_COUNT")
	return env, errors.Join(errs...)
}

// Environ returns the variables from which ParseEnv reads env.
func (env Env) Environ() []string {
	var params []string
	for name, value := range env.Params {
		params = append(params, name+"="+value)
	}
	host, port, _ := net.SplitHostPort(env.SyncAddr)
	return []string{
		"TEST_PLAN=" + env.Plan,
		"TEST_CASE=" + env.Case,
		"TEST_RUN=" + env.Run,
		"TEST_INSTANCE_PARAMS=" + strings.Join(params, "|"),
		"TEST_INSTANCE_COUNT=" + strconv.Itoa(env.Instances),
		"TEST_GROUP_ID=" + env.Group,
		"TEST_GROUP_INSTANCE_COUNT=" + strconv.Itoa(env.GroupInstances),
		"TEST_OUTPUTS_PATH=" + env.OutputsPath,
		"TEST_TEMP_PATH=" + env.TempPath,
		"TEST_SUBNET=" + env.Subnet,
		"TEST_SIDECAR=" + strconv.FormatBool(env.Sidecar),
		"SYNC_SERVICE_HOST=" + host,
		"SYNC_SERVICE_PORT=" + port,
	}
}

// EventsTopic is where the container runners look for each instance's final event.
func (env Env) EventsTopic() string { return env.key("run_events") }

func (env Env) state(name string) string { return env.key("states:" + name) }
func (env Env) topic(name string) string { return env.key("topics:" + name) }

func (env Env) key(suffix string) string {
	return fmt.Sprintf("run:%s:plan:%s:case:%s:%s", env.Run, env.Plan, env.Case, suffix)
}
