# Index every word of the given files by where it occurs, then look some of them up.
use strict;
use warnings;

my %places;
while (my $line = <>) {
	push @{ $places{$_} }, "$ARGV:$." for $line =~ /[A-Za-z_]\w{7,}/g;
	close ARGV if eof;
}
my @words = sort keys %places;
my $found = 0;
$found += length $places{ $words[ $_ * 7919 % @words ] }[-1] for 1 .. 5000;
print scalar(@words), " words, $found\n";
