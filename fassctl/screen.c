#include "fassctl/screen.h"

#include "common/util.h"
#include "fassctl/output.h"

#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define HOME "\033[H"
#define CLEAR_LINE "\033[K"
#define CLEAR_BELOW "\033[J"

/* A serial line does not know its terminal's size. */
#define USUAL_LINES 24

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};

static void interrupt_pause(int signal)
{
	(void)signal;
}

/* The signals arrive only during a pause, so that the terminal is always put back. */
static void catch_signals(void)
{
	sigset_t blocked;

	sigemptyset(&blocked);
	for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++) {
		sigaddset(&blocked, ending_signals[i]);
		sigaction(ending_signals[i], &(struct sigaction){.sa_handler = interrupt_pause},
			  NULL);
	}
	sigprocmask(SIG_BLOCK, &blocked, NULL);
}

void screen_open(struct screen *screen)
{
	*screen = (struct screen){.is_live = output_is_terminal()};
	screen->reads_keys = screen->is_live && tcgetpgrp(STDIN_FILENO) == getpgrp() &&
			     tcgetattr(STDIN_FILENO, &screen->saved) == 0;
	if (!screen->reads_keys)
		return;

	struct termios keys = screen->saved;

	catch_signals();
	keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
	keys.c_cc[VMIN] = 1;
	keys.c_cc[VSUSP] = _POSIX_VDISABLE;
	tcsetattr(STDIN_FILENO, TCSANOW, &keys);
}

void screen_close(const struct screen *screen)
{
	if (screen->reads_keys)
		tcsetattr(STDIN_FILENO, TCSANOW, &screen->saved);
}

void screen_begin_frame(struct screen *screen)
{
	struct winsize size = {0};

	screen->lines_left = UINT_MAX;
	if (!screen->is_live)
		return;
	ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
	/* The cursor rests on the last line; text there would scroll the screen. */
	screen->lines_left = (size.ws_row ? size.ws_row : USUAL_LINES) - 1U;
	fputs(HOME, stdout);
}

void screen_end_line(struct screen *screen)
{
	puts(screen->is_live ? CLEAR_LINE : "");
	screen->lines_left -= screen->lines_left > 0;
}

void screen_end_frame(const struct screen *screen)
{
	fputs(screen->is_live ? CLEAR_BELOW : "\n", stdout);
}

/* Any other key has the next frame drawn at once. */
bool screen_pause(struct screen *screen, double seconds)
{
	struct pollfd keyboard = {.fd = screen->reads_keys ? STDIN_FILENO : -1, .events = POLLIN};
	struct timespec limit = {.tv_sec = (time_t)seconds};
	sigset_t none;
	char key;

	limit.tv_nsec = (long)((seconds - (double)limit.tv_sec) * 1e9);
	sigemptyset(&none);

	int ready = ppoll(&keyboard, 1, &limit, &none);

	return ready == 0 || (ready > 0 && read(STDIN_FILENO, &key, 1) == 1 && key != 'q');
}
