// Command protogen turns .proto files of the current folder into Go code, using Go tools alone.
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/pluginpb"
)

type plugin struct{ tool, parameter string }

var (
	types = plugin{"protoc-gen-go", "paths=source_relative"}
	// Only the unsafe decoder is generated, whose messages point into their input. See BenchmarkCodecs in storepb.
	codecs = plugin{"protoc-gen-go-vtproto", "paths=source_relative,features=marshal+size+unmarshal_unsafe"}
)

func main() {
	fast := flag.Bool("fast", false, "also generate codecs, for messages that every request has")
	flag.Parse()
	plugins := []plugin{types}
	if *fast {
		plugins = append(plugins, codecs)
	}
	if err := generate(context.Background(), flag.Args(), plugins); err != nil {
		log.Fatal(err)
	}
}

func generate(ctx context.Context, names []string, plugins []plugin) error {
	compiler := protocompile.Compiler{
		Resolver:       &protocompile.SourceResolver{},
		SourceInfoMode: protocompile.SourceInfoStandard,
	}
	files, err := compiler.Compile(ctx, names...)
	if err != nil {
		return err
	}
	request := &pluginpb.CodeGeneratorRequest{FileToGenerate: names}
	for _, file := range files {
		request.ProtoFile = append(request.ProtoFile, protodesc.ToFileDescriptorProto(file))
	}
	for _, plugin := range plugins {
		request.Parameter = &plugin.parameter
		if err := run(ctx, plugin.tool, request); err != nil {
			return fmt.Errorf("%s: %w", plugin.tool, err)
		}
	}
	return nil
}

func run(ctx context.Context, tool string, request *pluginpb.CodeGeneratorRequest) error {
	input, err := proto.Marshal(request)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "go", "tool", tool)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return err
	}
	var response pluginpb.CodeGeneratorResponse
	if err := proto.Unmarshal(output, &response); err != nil {
		return err
	}
	if response.Error != nil {
		return errors.New(response.GetError())
	}
	for _, file := range response.File {
		if err := os.WriteFile(file.GetName(), []byte(file.GetContent()), 0o644); err != nil {
			return err
		}
	}
	return nil
}
