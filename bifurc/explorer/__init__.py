"""The live view behind `explore`: a client of the public interface, served by Bokeh."""
