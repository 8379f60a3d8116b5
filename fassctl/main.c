#include "common/stdfd.h"
#include "common/util.h"
#include "common/wire.h"
#include "fassctl/command.h"
#include "fassctl/options.h"
#include "fassctl/output.h"

#include <errno.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct command *const commands[] = {
	&run_command,	 &top_command,	   &stats_command,   &ps_command,     &wear_command,
	&budget_command, &release_command, &restart_command, &format_command, &doctor_command,
};

static void print_overview(FILE *out)
{
	fputs("Usage: fassctl [--socket PATH] COMMAND [OPTION]...\n"
	      "Run programs in less memory by swapping to raw NAND flash, and watch the daemon.\n"
	      "\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-9s%s\n", commands[i]->name, commands[i]->summary);
	fputs("\n"
	      "Every command takes --help, and --socket PATH to reach another daemon than the one\n"
	      "at $FASS_SOCKET or " WIRE_DEFAULT_SOCKET ". --version shows the version.\n"
	      "\n"
	      "Examples:\n"
	      "  sudo fassctl run --device sim --budget 8M -- sort big.txt\n"
	      "  fassctl run --budget 32M -- python3 app.py\n"
	      "  fassctl top\n",
	      out);
}

static void print_help(const struct command *command)
{
	printf("Usage: fassctl %s%s%s\n%s.\n\n%s", command->name, *command->synopsis ? " " : "",
	       command->synopsis, command->summary, command->help);
}

static const struct command *find_command(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(name, commands[i]->name) == 0)
			return commands[i];
	return NULL;
}

static int run(const struct command *command, int argc, char **argv, const char *socket)
{
	struct options options;
	int code = command->wraps_program ? EXIT_RUN_FAILED : EXIT_USAGE;

	switch (options_parse(command, argc, argv, &options)) {
	case OPTIONS_READY:
		options.socket = options.socket ?: socket;
		code = command->run(&options);
		break;
	case OPTIONS_HELP:
		print_help(command);
		code = EXIT_DONE;
		break;
	case OPTIONS_WRONG:
		break;
	}
	free(options.sets);
	return code;
}

/* Returns the number of words that --socket takes up at the front of `words`: 0, 1 or 2. */
static int take_socket(char **words, const char **socket)
{
	static const char option[] = "--socket";
	size_t length = strlen(option);

	if (!words[0] || strncmp(words[0], option, length) != 0)
		return 0;
	if (words[0][length] == '=') {
		*socket = words[0] + length + 1;
		return 1;
	}
	if (words[0][length] != '\0')
		return 0;
	*socket = words[1];
	return *socket ? 2 : 1;
}

static int dispatch(int argc, char **argv)
{
	const char *socket = NULL;

	for (int taken; argc > 1 && (taken = take_socket(argv + 1, &socket)); argc -= taken)
		argv += taken;
	if (argc < 2) {
		print_overview(stderr);
		return EXIT_USAGE;
	}

	const char *word = argv[1];
	const struct command *command = find_command(word);

	if (command)
		return run(command, argc - 1, argv + 1, socket);
	if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0) {
		command = argc > 2 ? find_command(argv[2]) : NULL;
		if (command)
			print_help(command);
		else
			print_overview(stdout);
	} else if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0) {
		puts("fassctl " FASS_VERSION);
	} else {
		output_error(*word == '-' ? "a command must come before '%s'; see fassctl --help"
					  : "unknown command '%s'; see fassctl --help",
			     word);
		return EXIT_USAGE;
	}
	return EXIT_DONE;
}

int main(int argc, char **argv)
{
	stdfd_reserve();
	setlocale(LC_CTYPE, "");
	setvbuf(stderr, NULL, _IOLBF, 0);

	int code = dispatch(argc, argv);

	if (fflush(stdout) != 0 || ferror(stdout)) {
		output_error("standard output: %s", strerror(errno));
		return EXIT_FAILED;
	}
	return code;
}
